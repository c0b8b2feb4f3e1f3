# `mkdocs build` writes the manual as a searchable site in site/, and `mkdocs serve` shows it.
site_name: kobe-farm
strict: true
use_directory_urls: false
hooks: [docs/scripts/hooks.py]  # the navigation comes from docs/index.md
exclude_docs: scripts/
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from another site
extra_css: [site.css]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
