import gzip
import random

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import farm
from tests.support import STARTER, fit_here, flat, model_of

YEARS = range(2001, 2006)
ERRORS = """year,stock,harvest,stock_se,harvest_se,correlation
2019,1.3,0,0.2,0,0
2020,1.1,0.9,0.33,0.18,-0.8
"""


def imported(path, content=None, **settings):
    if content is not None:
        path.write_text(content if isinstance(content, str) else content.to_csv(index=False))
    return {"model": "draws", "file": str(path), **settings}


def flr(count=700, **columns):
    rng = np.random.default_rng(1)
    frame = pd.MultiIndex.from_product(
        [range(1, count + 1), YEARS], names=["iter", "year"]
    ).to_frame(index=False)
    return frame.assign(
        stock=rng.lognormal(0.1, 0.3, len(frame)),
        harvest=rng.lognormal(0, 0.4, len(frame)),
        **columns,
    )


def synthesis(folder, biomass="100%*B_MSY", fishing="(F)/(Fmsy);_with_F=Exploit(bio)", stale=1.0):
    """A simulated run in Stock Synthesis's layout. Every correlation is +-0.8, and 2006 is a forecast."""
    derived = {f"F_{y}": (0.2 * (y - 2000), 0.03 * (y - 2000), -1) for y in range(2000, 2007)}
    derived |= {f"Bratio_{y}": (2 - 0.19 * (y - 2000), 0.2, 1) for y in range(2001, 2007)}
    derived |= {"SSB_unfished": (900, 50, 1), "SSB_MSY": (300, 20, 1), "Dead_Catch_MSY": (40, 3, 1)}
    report = ["#V3.30.21", "Convergence_Level: 1e-05 is_final_gradient", "End_year: 2005", ""]
    report += ["DERIVED_QUANTITIES report:6", f"F_report_basis: {fishing}"]
    report += [f"B_ratio_denominator:  {biomass}", "Label Value  StdDev (Val-1.0)/Stddev  CumNorm"]
    report += [f" {label} {x:g} {se:g} 0 1" for label, (x, se, _) in derived.items()]
    covar, labels = (
        ["#V3.30.21", "active-i active-j all-i all-j Par?-i Par?-j label-i label-j corr"],
        list(derived),
    )
    for i, label in enumerate(labels):
        covar.append(f"1 0 1 1 Der  Std {label}   _   {stale * derived[label][1]:g}")
        covar += [
            f"1 1 1 1 Der  Der {label} {x} {0.8 * derived[label][2] * derived[x][2]}"
            for x in labels[:i]
        ]
    (folder / "covar.sso").write_text("\n".join(covar))
    return imported(folder / "Report.sso", "\n".join([*report, "", "TIME_SERIES", ""]))


def test_exported_draws_come_back_with_the_same_kobe_probabilities(small_store, fit, tmp_path):
    ours = farm.open(small_store)
    ours.export(tmp_path / "draws.csv", tables="draws", draws=1000)
    again = fit({"base": imported(tmp_path / "draws.csv")}).summary()
    assert again["ensembles"][0]["kobe"] == pytest.approx(
        ours.summary()["ensembles"][0]["kobe"], abs=0.003
    )
    assert "imported" in " ".join(again["warnings"])


def test_an_import_is_pooled_by_its_weight_and_at_weight_0_is_only_shown(fit, tmp_path):
    frame = flr().assign(year=lambda d: d.year + 19)
    last, store = frame[frame.year == 2024], tmp_path / "store"

    def pooled(weight):
        tool = {"ours": {}, "casal": imported(tmp_path / "casal.csv", frame, weight=weight)}
        return fit({"base": STARTER, "axes": {"tool": tool}, "sampler": {"draws": 500}}, store)

    found = pooled(3).summary()
    own, other = (member["kobe"]["green"] for member in found["members"])
    assert other == pytest.approx(((last.stock >= 1) & (last.harvest <= 1)).mean(), abs=1 / 2000)
    assert found["ensembles"][0]["kobe"]["green"] == pytest.approx((own + 3 * other) / 4)
    with pytest.raises(farm.InputError, match="draws runs cannot be stepped forward"):
        farm.open(store).project(100)
    assert pooled(0).summary()["ensembles"][0]["kobe"]["green"] == pytest.approx(own)
    assert len(farm.open(store).project(100, progress=False)["rows"]) == 10


def test_the_order_of_years_and_a_forecast_change_nothing(tmp_path):
    plain = model_of(imported(tmp_path / "a.csv", flr(20))).stock.digest
    ahead = flr(20).query("year == 2005").assign(year=2006)
    for frame, settings in [
        (flr(20).sort_values(["year", "iter"], ascending=[False, True]), {}),
        (pd.concat([flr(20, type="fit"), ahead.assign(type="forecast")]), {}),
        (pd.concat([flr(20), ahead.assign(harvest=np.nan)]), {}),
        (pd.concat([flr(20), ahead]), {"years": [1990, 2005]}),
        (pd.concat([flr(20, run="a"), flr(30, run="b")]), {"where": {"run": "a"}}),
        (flr(20).rename(columns={"stock": "B/Bmsy", "harvest": "F_Fmsy"}).assign(stock="cod"), {}),
    ]:
        assert model_of(imported(tmp_path / "b.csv", frame, **settings)).stock.digest == plain


def test_estimates_give_the_bivariate_lognormal(tmp_path):
    v = flat(fit_here(model_of(imported(tmp_path / "a.csv", ERRORS)), draws=10_000).values)
    B, F = v["B_Bmsy"][:, -1], v["F_Fmsy"][:, -1]
    assert [np.median(B), np.median(F)] == pytest.approx([1.1, 0.9])
    assert [B.std() / B.mean(), F.std() / F.mean()] == pytest.approx([0.3, 0.2], rel=0.03)
    limits = np.log([1.1, 1 / 0.9]) / np.sqrt(np.log1p([0.09, 0.04]))
    exact = stats.multivariate_normal(cov=[[1, 0.8], [0.8, 1]]).cdf(limits)
    assert np.mean((B >= 1) & (F <= 1)) == pytest.approx(exact, abs=0.01)
    assert not v["F_Fmsy"][:, 0].any()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (pd.concat([flr(5, run="a"), flr(5, run="b")]), 'rows 2 and 27 .* where = { "run" = "a" }'),
        (flr(5).drop(index=7), "2003 lacks rows"),
        (flr(5).assign(stock=5000), "median is 5000"),
        (flr(5).assign(harvest=-0.2), "row 2, column 'harvest': the value is negative"),
        (flr(5).drop(columns="harvest"), "no column of F/Fmsy"),
        (ERRORS.replace("correlation", "n"), "no column of the ratios' correlation"),
        (ERRORS.replace("-0.8", "-8"), "row 3, column 'correlation'"),
        (ERRORS.replace("stock_se", "lower"), "standard error of B/Bmsy"),
    ],
)
def test_an_unclear_table_is_refused(content, words, tmp_path):
    with pytest.raises(farm.InputError, match=words):
        model_of(imported(tmp_path / "a.csv", content))


def test_a_stock_synthesis_run_keeps_its_estimates_errors_and_correlations(tmp_path):
    model = model_of(synthesis(tmp_path))
    v = flat(fit_here(model, draws=5000).values)
    assert model.stock.years == YEARS
    assert np.median(v["B_Bmsy"], axis=0) == pytest.approx([1.81, 1.62, 1.43, 1.24, 1.05])
    assert np.median(v["F_Fmsy"], axis=0) == pytest.approx([0.2, 0.4, 0.6, 0.8, 1])
    assert [np.median(v[name]) for name in ("K", "Bmsy", "MSY")] == pytest.approx([900, 300, 40])
    logs = np.log([v["B_Bmsy"][:, -1], v["B_Bmsy"][:, 0], v["F_Fmsy"][:, -1]])
    assert np.corrcoef(logs)[0, 1:] == pytest.approx([0.8, -0.8], abs=0.02)
    assert logs[2].std() == pytest.approx(np.sqrt(np.log1p(0.15**2)), rel=0.03)
    halved = model_of(synthesis(tmp_path, biomass="50%*B_MSY"))
    assert np.median(fit_here(halved).values["B_Bmsy"][..., -1]) == pytest.approx(0.525)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            {"biomass": "40%*Virgin_Biomass"},
            r"relative to 40%\*Virgin_Biomass.*depletion basis to 2",
        ),
        ({"biomass": "100%*B_MSY;log"}, "depletion basis to 2"),
        ({"fishing": "_abs_F;_with_F=Exploit(bio)"}, "F report basis to 2"),
        ({"fishing": "(F)/(Fmsy);_with_F=Exploit(bio);multi:3"}, "F report basis to 2"),
        ({"stale": 1.2}, "of another run"),
    ],
)
def test_a_stock_synthesis_run_on_another_basis_is_refused(change, words, tmp_path):
    with pytest.raises(farm.InputError, match=words):
        model_of(synthesis(tmp_path, **change))


def test_a_packed_stock_synthesis_run_is_the_same_run_and_has_the_same_limit(tmp_path, monkeypatch):
    plain = model_of(synthesis(tmp_path)).stock.digest
    for name in ("Report.sso", "covar.sso"):
        (tmp_path / f"{name}.gz").write_bytes(gzip.compress((tmp_path / name).read_bytes()))
    settings = imported(packed := tmp_path / "Report.sso.gz")
    assert model_of(settings).stock.digest == plain
    monkeypatch.setattr("farm.inputs.ss_report.MAX_BYTES", 2000)
    with pytest.raises(farm.InputError, match=r"covar\.sso\.gz is larger than the limit"):
        model_of(settings)
    packed.write_bytes(packed.read_bytes()[:-20])
    with pytest.raises(farm.InputError, match="not a whole gzip file"):
        model_of(settings)


def test_a_mangled_stock_synthesis_run_is_read_or_refused(tmp_path):
    rng, outcomes = random.Random(1), set()
    junk = [
        "",
        "\n",
        "nan",
        "-1",
        "0",
        "1e400",
        "1e29",
        "-1.#IND",
        "\0",
        "Bratio_2005",
        "9" * 5000,
        "_",
        "²",
    ]
    for _ in range(300):
        settings, path = synthesis(tmp_path), tmp_path / rng.choice(["Report.sso", "covar.sso"])
        words = path.read_text().split(" ")
        for _ in range(rng.randint(1, 4)):
            words[rng.randrange(len(words))] = rng.choice(junk)
        path.write_text(
            " ".join(words[: rng.choice([None, None, rng.randrange(len(words))])]), "latin-1"
        )
        try:
            values = fit_here(model_of(settings), draws=10).values
            outcomes.add(all(np.isfinite(x).all() for x in values.values()))
        except farm.InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
