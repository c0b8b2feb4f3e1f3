"""Management strategy evaluation, after Gharsalli (2022, chapter 4). See docs/advice.md."""
