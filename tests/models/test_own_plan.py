"""What `farm plan` makes of a user's own program, before anything is fitted."""

import json

import pytest

import farm
from farm.models.own_stan import planner
from tests.models.own_example import NORMAL, PUBLISHED, normal, published, stanli_alone  # noqa: F401
from tests.support import plan_of, write_grid


def ids(base, **sections):
    return [spec.id for spec in plan_of({"base": base} | sections).specs]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"set.prior_men": 1}, r"set\.prior_men.*declares no 'prior_men'.*'prior_mean'"),
        ({"set.y": None}, r"normal\.stan, line 1.*declares y.*Give `set\.y`"),
        ({"set.T": 2.5}, r"set\.T.*holds 2\.5, but is declared as int"),
        ({"set.T": 4}, r"C is declared as vector of size \[T\], which is 4 values, but is given 3"),
        ({"set.y": "1"}, r"set\.y.*must be a number"),
        ({"set.y": [1, 2]}, r"set\.y.*has 2 values, but is declared as real"),
        ({"set.C": {"from": "catch"}}, r"set\.C.*the run has none\. Set `catch`"),
        ({"set.C": {"from": "cach"}}, "Did you mean 'catch'"),
        ({"set": 3}, "set"),
        ({"first_year": None}, "first_year.*required"),
        ({"program": "nowhere.stan"}, r"no file .*nowhere\.stan"),
        ({"program": None}, "program.*required"),
        ({"outputs.B_Bmsy": None}, r"outputs\.B_Bmsy.*is required"),
        ({"outputs.B_Bmsy": "xx"}, r"outputs\.B_Bmsy.*'xx' is no data.*Did you mean 'x'"),
        ({"outputs.B_Bmsy": "a"}, r"outputs\.B_Bmsy.*series by year, but gives a single number"),
        ({"outputs.B_Bmsy": "-x"}, r"outputs\.B_Bmsy.* in 2022, and no better at any point"),
        ({"outputs.B_Bmsy": "x[1:4]"}, "the index 4 is outside 1 to 3"),
        ({"outputs.B_Bmsy": "x[1:1]"}, r"outputs\.F_Fmsy.*gives 3 values"),
        ({"outputs.K": "x"}, r"outputs\.K.*single number"),
        ({"outputs.K": "__import__('os')"}, "no function '__import__'"),
        ({"outputs.K": "MSY", "outputs.MSY": "K"}, "refer to each other"),
        ({"outputs.msy": "a"}, "Did you mean 'MSY'"),
        ({"outputs.index_fit": "x"}, "needs the tables"),
        ({"keep": ["z"]}, "keep.*writes no 'z'"),
        ({"r": 0.3}, "r: no run uses this setting"),
    ],
)
def test_a_fault_in_the_grid_is_named(settings, words, tmp_path):
    with pytest.raises(farm.InputError, match=words):
        farm.plan({"base": normal(tmp_path, **settings)})


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("normal(a, 1)", "normal(b, 1)", r"(?s)normal\.stan, line 6.*.b. not in scope"),
        ("real y;", "real<upper=0> y;", r"normal\.stan, line 1.*\by\b"),
        ("model {", "model { {", r"normal\.stan, line 4: this '\{' is never closed"),
        ("data {", "#include lost.stan\ndata {", r"line 1: the included file lost\.stan"),
        ("data {", "#include normal.stan\ndata {", "includes itself"),
        ("parameters { real a; }", "transformed data { real a = 1; }", "no parameters"),
        ("\nparam", "\ntransformed data { real z = normal_rng(0, 1); } param", "line 2.*random"),
        ("1);\n}", "1);\n} generated quantities { real<lower=9> z = 0; }", "rejects its generated"),
        ("model {", 'model { reject("never");', "could not start.*Give `inits`"),
    ],
)
def test_a_fault_in_the_program_is_located(old, new, words, tmp_path):
    with pytest.raises(farm.InputError, match=words):
        farm.plan({"base": normal(tmp_path, NORMAL.replace(old, new, 1))})


def test_lines_are_true_after_an_include_and_within_one(tmp_path):
    with pytest.raises(farm.InputError, match=r"old\.stan, line 23\b"):
        farm.plan({"base": published(tmp_path, PUBLISHED.replace("logK ~", "logk ~"))})
    base = published(tmp_path)
    (tmp_path / "include/growth.stan").write_text("\n\nreal growth(real x, real r) { return s; }")
    with pytest.raises(farm.InputError, match=r"include/growth\.stan, line 3\b"):
        farm.plan({"base": base})


@pytest.mark.parametrize(
    ("key", "content", "words"),
    [
        ("data", '{"T": 3,\n}', r"given\.json, line 2: this is not JSON"),
        ("data", "[1]", "must hold names"),
        ("data", "[" * 100_000, "nests too deeply"),
        ("data", '{"T": 3, "C": [1, null, 1]}', r"given\.json: C must be .* none missing"),
        ("inits", '{"b": 1}', "names no parameter.*They are: a"),
        ("inits", '{"a": [1, 2]}', r"given\.json: a has 2 values"),
    ],
    ids=range(6),
)
def test_a_fault_in_a_json_file_is_located(key, content, words, tmp_path):
    (path := tmp_path / "given.json").write_text(content)
    with pytest.raises(farm.InputError, match=words):
        farm.plan({"base": normal(tmp_path, **{key: str(path)})})


def test_an_index_with_gaps_needs_a_mark_and_a_transposed_table_is_refused(tmp_path):
    with pytest.raises(farm.InputError, match=r"'survey' has no value in 1995.*missing = -1"):
        farm.plan({"base": published(tmp_path, **{"set.cpue": {"from": "index"}})})
    with pytest.raises(farm.InputError, match="Transpose it"):
        farm.plan({"base": published(tmp_path, PUBLISHED.replace("cpue[T, I]", "cpue[I, T]"))})


def test_a_density_that_ignores_an_index_is_warned_of(tmp_path):
    def warned(source):
        found = farm.plan({"base": published(tmp_path, source)}).warnings
        return [x for x in ("cpue", "survey") if f"not respond to the index '{x}'" in str(found)]

    assert warned(PUBLISHED) == []
    assert warned(PUBLISHED.replace("(i in 1:I) if", "(i in 1:1) if")) == ["survey"]
    assert warned(PUBLISHED.replace("seen > 2", "seen < 2")) == ["cpue", "survey"]
    idle = normal(tmp_path, NORMAL.replace("int T;", "int T; vector[2] cpue;"))
    assert "index data in cpue" in farm.plan({"base": idle | {"set.cpue": [1, 2]}}).warnings[0]


@pytest.mark.parametrize(("series", "last"), [("x", 2024), ("x[1:T - 1]", 2023)])
def test_a_series_a_year_off_starts_with_the_catch_and_is_warned_of(series, last, tmp_path):
    plan = plan_of({"base": published(tmp_path, **{"outputs.B_Bmsy": f"2 * {series}"})})
    assert plan.specs[0].stock.years == range(1995, last + 1)
    assert f"start in 1995, and status is given up to {last}" in plan.design.warnings_of([0])[0]


def test_an_id_follows_the_code_and_the_values_but_not_their_spelling(tmp_path):
    plain = ids(normal(tmp_path))
    assert ids(normal(tmp_path, f"// note\n{NORMAL}".replace("; ", ";\n"), "other.stan")) == plain
    assert ids(normal(tmp_path, **{"set.y": 1, "outputs.F_Fmsy": "(C)/x"})) == plain
    (inits := tmp_path / "inits.json").write_text('{"a": 0}')
    for change in ({"set.y": 2}, {"first_year": 2000}, {"keep": "x"}, {"inits": str(inits)}):
        assert ids(normal(tmp_path, **change)) != plain
    assert ids(normal(tmp_path, NORMAL.replace("(a, 1)", "(a, 2)"))) != plain


def test_each_entry_is_a_setting_of_its_own_with_or_without_quotes(tmp_path):
    path = write_grid(tmp_path / "grid.toml", {"base": normal(tmp_path, **{"set.y": None})})
    with path.open("a") as file:
        file.write('[axes]\nset.y = [0, 1]\n"set.prior_mean" = [-1, 0, 1]\n')
    runs = farm.plan(path).runs
    assert (runs["id"].nunique(), runs["set.y"].nunique(), runs["set.prior_mean"].max()) == (
        6,
        2,
        1,
    )


def test_a_sampled_value_that_breaks_a_bound_is_found_in_the_plan(tmp_path):
    base = normal(tmp_path, NORMAL.replace("real y;", "real<upper=0.9> y;"), **{"set.y": None})
    sampled = {"runs": 32, "set.y": {"dist": "uniform", "lower": 0.01, "upper": 1}}
    with pytest.raises(farm.InputError, match=r"Mend `set\.y`"):
        farm.plan({"base": base, "sampled": sampled})


def test_cmdstan_is_the_default_where_it_is_installed_for_own_programs_only(tmp_path, monkeypatch):
    """The trial is told not to compile, so this shows the choice alone."""
    question = planner.Question
    monkeypatch.setattr(planner, "Question", lambda *x: question(*x[:5], False, *x[6:]))
    axes = {"model": {"own": {}, "ours": {"model": "production", "r": 0.3}}}

    def engines(natives, **sampler):
        monkeypatch.setattr(planner, "_natives", lambda: natives)
        grid = {"base": published(tmp_path), "axes": axes, "sampler": sampler}
        return [spec.engine for spec in plan_of(grid).specs]

    assert engines(["CmdStan", "httpstan"]) == ["cmdstan", "stanli"]
    assert engines(["CmdStan"], engine="stanli") == engines(["httpstan"]) == ["stanli", "stanli"]


def test_inits_that_do_not_match_the_chains_are_noted(tmp_path):
    (path := tmp_path / "inits.json").write_text('[{"a": 0}, {"a": 1}]')
    plan = farm.plan({"base": normal(tmp_path, inits=str(path))})
    assert "chains take them in turn" in " ".join(plan.notes)


def test_a_program_that_keeps_hanging_is_not_waited_for_in_every_run(tmp_path, monkeypatch):
    asked = []
    hang = planner.Trial(failure="it gave no answer in 60 s")
    monkeypatch.setattr(planner.Trials, "ask", lambda *_: asked.append(1) or hang)
    plan = farm.plan({"base": normal(tmp_path), "axes": {"set.prior_mean": list(range(20))}})
    assert len(asked) == 3 and "could not be tried" in plan.warnings[0]
    assert 'engine = "cmdstan"' in plan.warnings[0]


def test_one_prebuilt_executable_cannot_stand_for_two_programs(tmp_path):
    other = normal(tmp_path, NORMAL.replace("(a, 1)", "(a, 2)"), "other.stan")
    axes, sampler = {"program": {"a": normal(tmp_path), "b": other}}, {"executables": {"stan": "x"}}
    with pytest.raises(farm.InputError, match="several programs"):
        farm.plan({"axes": axes, "sampler": sampler})


def test_an_entry_that_the_program_lacks_is_noted(tmp_path):
    base = normal(tmp_path)
    content = {"T": 3, "C": [1, 1, 1], "prior_mean": 0, "spare": 1}
    (tmp_path / "fixed.json").write_text(json.dumps(content))
    assert "spare left out" in " ".join(farm.plan({"base": base}).notes)
