"""Settings that were once lost, ignored, misreported, or refused too late."""

import html
import json
import re
from pathlib import Path

import numpy as np
import pytest
import synthetic
import trials

import geoinv
from geoinv.api.resolve import resolve
from geoinv.cli import main
from geoinv.messages import silent
from geoinv.settings.spelling import with_keywords
from geoinv.solvers import driver
from geoinv.views.sentences import command, opening
from geoinv.views.sentences import options as typed_options

INTERFACE = ("--model", "interface", "--contrast", 400, "--reference-depth", 1000, "--cell-size", 1500)
CUBE = geoinv.Mesh([0, 2000], [0, 2000], [-600, 0]).model("density_contrast", [10])


def saved(family):
    return trials.case(family)[0].save(f"{family}.nc")


def invert(family, **changes):
    survey, settings = trials.case(family)
    return geoinv.invert(survey, **settings | changes)


def assert_same_model(first, second):
    np.testing.assert_allclose(first.model, second.model, rtol=1e-9, atol=1e-12)


# Running a result again


@pytest.mark.parametrize(
    ("family", "name", "values"), [("mt", "resistivity", [3, 300]), ("fdem", "conductivity", [0.3, 0.003])]
)
def test_a_result_holds_the_reference_of_its_soundings(family, name, values, run):
    reference = geoinv.layered_model(name, [2 if family == "fdem" else 3000], values)
    result = invert(family, reference=reference)
    assert set(np.unique(result["reference"])) == set(values)
    assert_same_model(geoinv.invert(result), result)

    # Another file of the same name is not taken for it.
    trials.plain_result(family).save("prior.nc")
    run("invert", saved(family), "--reference", "prior.nc", "-o", "first.nc", "--no-report")
    result.save("prior.nc")
    run("invert", "first.nc", "-o", "second.nc", "--no-report")
    assert_same_model(geoinv.load("second.nc"), geoinv.load("first.nc"))


def test_a_result_that_lacks_its_reference_says_so():
    result = invert("mt", reference=geoinv.layered_model("resistivity", [3000], [3, 300]))
    again = geoinv.invert(geoinv.Result(result.dataset.drop_vars("reference")))
    assert "does not hold its `reference`" in again.warnings[0]
    assert_same_model(again, trials.plain_result("mt"))


def test_another_method_keeps_the_norm_and_the_noise(run):
    invert("gravity", norm="compact", noise=0.06).save("result.nc")
    outcome = run("invert", "result.nc", "--method", "tikhonov", "-o", "again.nc", "--no-report")
    again = geoinv.load("again.nc")
    assert "dropped" not in outcome.stderr and (again.settings["norm"], again.settings["noise"]) == ("compact", 0.06)
    assert_same_model(again, geoinv.load("result.nc"))


@pytest.mark.parametrize(
    ("family", "stored", "new", "dropped"),
    [
        ("gravity", {"bounds": (-50, 50), "norm": "compact"}, {"method": "tsvd"}, ["bounds"]),
        ("gravity", {"method": "tsvd"}, {"bounds": (-50, 50)}, ["method"]),
        ("gravity", {"method": "tsvd", "truncation": 9}, {"method": "auto"}, ["truncation"]),
        ("gravity", {"noise": 0.06}, {"beta": 1e-5}, ["noise"]),
        ("gravity", {"noise": 0.06}, {"rule": "reml"}, ["noise"]),
        ("gravity", {"noise": 0.06}, {"rule": "discrepancy"}, []),
        ("gravity", {"rule": "fixed", "beta": 1e-5}, {"noise": 0.06}, ["beta", "rule"]),
        ("gravity", {"noise": 0.06}, {"noise_floor": 0.1}, ["noise"]),
        ("gravity", {"noise": 0.06, "rule": "discrepancy"}, {"noise_floor": 0.1}, ["noise", "rule"]),
        ("gravity", {"beta": 1e-5}, {"noise_floor": 0.1}, ["beta"]),
        ("gravity", {"method": "tsvd", "rule": "lcurve"}, {"tau": 2}, []),
        ("gravity", {"rule": "block-cv"}, {"norm": "blocky"}, ["rule"]),
        ("gravity", {"rule": "reml", "noise_floor": 0.1}, {"method": "cgls"}, ["rule", "noise_floor"]),
        ("gravity", {"operator": "fft"}, {"method": "tsvd"}, ["operator"]),
        ("gravity", {}, {"mesh": geoinv.Mesh(*[np.linspace(0, 2000, 6)] * 2, [-600, -300, 0])}, ["cell_size"]),
        (
            "interface",
            {"method": "etr", "bounds": (500, 2000), "reference": 900},
            {"model": "volume"},
            ["method", "bounds", "reference", "contrast", "reference_depth"],
        ),
        ("gravity", {"reference": CUBE}, {"model": "fault"}, ["reference", "cell_size"]),
        ("mt", {"lateral": True, "anisotropy": 2}, {"method": "occam"}, ["lateral", "anisotropy"]),
        ("spect", {"norm": "compact", "smoothing": 0.05}, {"method": "mlem"}, ["norm", "smoothing"]),
    ],
)
def test_a_stored_setting_that_no_longer_applies_is_dropped_with_a_word(family, stored, new, dropped):
    again = geoinv.invert(invert(family, appraise=False, **stored), **new)
    said = [re.match(r"The result's `(\w+)", warning) for warning in again.warnings]
    assert sorted(match[1] for match in said if match) == sorted(dropped)
    kept = {name: value for name, value in (trials.case(family)[1] | stored).items() if name not in dropped}
    assert_same_model(again, geoinv.invert(again.survey, appraise=False, **kept | new))


def test_a_comparison_takes_what_each_method_can_of_a_result(caplog):
    result = invert("gravity", bounds=(-50, 50))
    comparison = geoinv.compare(result, ["auto", "tsvd"], tau=1.2, rule="discrepancy")
    default, other = comparison.results.values()
    assert default.settings["bounds"] == [-50, 50] and other.settings["bounds"] is None
    assert other.settings["tau"] == 1.2 and "tau" not in default.settings
    assert "`bounds` does not apply to the method tsvd" in caplog.text


def test_a_comparison_says_that_it_takes_no_method_setting_from_a_result(caplog):
    geoinv.compare(invert("gravity", noise=0.06), ["auto"], method="cgls")
    assert "The result's `noise` does not apply to a comparison" in caplog.text
    assert "`method` does not apply to a comparison" in caplog.text


@pytest.mark.parametrize(
    ("methods", "settings", "message"),
    [
        (["tikhonov", "cgls"], {"rule": "gvc"}, "Unknown rule 'gvc'"),
        (["auto", "cgls:gvc"], {}, "Unknown rule 'gvc'"),
        (["tikhonov", "cgls"], {"rule": "gcv", "noise": 0.07}, "finds the noise itself"),
        (["auto", "cgls:reml"], {}, "has no reml rule"),
        (["cgls", "tikhonov"], {"beta": 1e-4, "noise": 0.07}, "so `noise` has nothing to choose"),
        (["tikhonov:gcv"], {"beta": 1e-4}, "so `rule` has nothing to choose"),
    ],
)
def test_a_comparison_refuses_a_slip_before_any_method_runs(methods, settings, message):
    stages = []
    with pytest.raises(geoinv.InputError, match=message):
        geoinv.compare(trials.case("gravity")[0], methods, progress=lambda stage, _: stages.append(stage), **settings)
    assert not stages


@pytest.mark.parametrize(
    ("methods", "settings", "rules"),
    [
        (["tikhonov", "cgls:discrepancy"], {"rule": "trace-gcv", "beta": 1, "noise": 0.06}, ["fixed", "discrepancy"]),
        (
            ["tikhonov", "cgls:discrepancy", "cgls"],
            {"rule": "reml", "noise": 0.06},
            ["reml", "discrepancy", "trace-gcv"],
        ),
        (["tikhonov", "cgls"], {"rule": "fixed", "beta": 1}, ["fixed", "trace-gcv"]),
    ],
)
def test_each_row_of_a_comparison_takes_the_settings_that_are_meant_for_it(methods, settings, rules, caplog):
    comparison = geoinv.compare(trials.case("gravity")[0], methods, cell_size=300, **settings)
    assert list(comparison.table["rule"]) == rules
    assert ("does not apply" in caplog.text) == (settings["rule"] == "trace-gcv")


def test_a_rule_may_change_the_default_method_of_a_comparison():
    east, north = np.meshgrid(*[50.0 * np.arange(45)] * 2)
    blank = geoinv.Survey.from_arrays("gravity", easting=east.ravel(), northing=north.ravel(), upward=0, gravity=0)
    noise = np.random.default_rng(0).normal(0, 0.003, east.size)
    survey = blank.with_data(gravity=geoinv.forward(blank, CUBE).observed.values + noise)
    results = geoinv.compare(survey, ["auto", "auto:block-cv"], cell_size=100, depth=400).results
    assert list(results) == ["auto (lanczos)", "auto:block-cv"]
    assert results["auto:block-cv"].info()["method"] == "tikhonov"


def test_a_method_that_cannot_take_the_shared_settings_has_a_row_that_says_why():
    default, occam = geoinv.compare(trials.case("mt")[0], ["auto", "occam"], lateral=True).rows
    assert default["converged"] and not occam["converged"] and "needs the method gcv-cooling" in occam["reason"]


# What a run does and says


@pytest.mark.parametrize(
    ("family", "method", "name", "within", "beyond"),
    [
        ("spect", "osem", "subsets", 16, 17),
        ("gravity", "gradient-subspace", "vectors", 64, 512),
        ("gravity", "hybrid-lsqr", "vectors", 20, 81),
        ("interface", "lmn", "sample", 80, 500),
    ],
)
def test_a_size_that_the_data_cannot_fill_draws_a_warning(family, method, name, within, beyond):
    for size in (within, beyond):
        warnings = invert(family, method=method, appraise=False, **{name: size}).warnings
        assert any(f"`{name}={size}`" in warning for warning in warnings) == (size == beyond)


def test_a_floor_above_all_the_data_is_not_said_to_be_their_noise(run):
    result = invert("gravity", noise_floor=5)
    assert result.noise < 1 and "less than its floor" in " ".join(opening(result))
    assert "data that lie below the noise floor" in run("info", result.save("r.nc")).stdout


def test_the_report_lists_its_settings_as_they_would_be_typed():
    listed = typed_options(invert("gravity", bounds=(-50, np.inf), appraise=False))
    assert (listed["--bounds"], listed["--no-appraise"], listed["--effects"]) == ("-50 inf", "", "auto")


def test_a_result_gives_its_mesh_and_a_bare_array_is_refused_by_name():
    result = trials.plain_result("gravity")
    assert geoinv.invert(result.survey, mesh=result).mesh.shape == result.mesh.shape
    for name, expected in (("mesh", "a mesh"), ("reference", "a model")):
        with pytest.raises(geoinv.InputError, match=f"Expected {expected}, .* not ndarray"):
            geoinv.invert(result.survey, **{name: np.zeros(5)})


def test_lmn_leaves_out_the_outliers_of_an_interface():
    survey = synthetic.interface(200)
    bad = np.arange(200) % 25 == 4  # no three of which are neighbours, as those would be kept
    spoiled = survey.with_data(gravity=survey.observed.values + 2 * bad)
    settings = {**synthetic.INTERFACE, "cell_size": 1000, "method": "lmn", "appraise": False}
    result = geoinv.invert(spoiled, robust=True, **settings)
    assert result.converged and result["outlier"].values[bad].all() and result.noise == pytest.approx(0.05, rel=0.2)
    assert float(abs(result.model - geoinv.invert(survey, **settings).model).mean()) < 10


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("gravity", ("--cell-size", 300)),
        ("gravity", ("--cell-size", 300, "--operator", "fft")),
        ("gravity", ("--cell-size", 300, "--bounds", -500, 500, "--norm", "compact")),
        ("interface", INTERFACE),
        ("crosshole", ("--cell-size", 5)),
    ],
)
def test_a_noise_floor_that_decides_says_so(family, options, run):
    def summary(floor):
        return run("invert", saved(family), *options, "--noise-floor", floor, "-o", "r.nc", "--no-report").stdout

    floor = round(1.8 * trials.plain_result(family).noise, 2)
    decided = summary(floor)
    assert decided.count("set by the noise floor") == 2
    assert "estimated from the data" not in decided and "chosen by GCV" not in decided
    result = geoinv.load("r.nc")
    assert result.noise == pytest.approx(floor, rel=0.1) and "floor decided" in result.reason
    assert "not estimated" in " ".join(opening(result))
    assert "floor" not in summary(floor / 10)


@pytest.mark.parametrize(
    ("family", "options", "idle"),
    [
        ("mt", (), ("--anisotropy", 3)),
        ("mt", (), ("--no-robust",)),
        ("fdem", ("--method", "occam"), ("--no-robust",)),
        ("mt", (), ("--rotate", 30)),
        ("gravity", ("--cell-size", 300), ("--known-depths", "absent.csv")),
        ("interface", INTERFACE, ("--topography", "absent.csv")),
        ("interface", INTERFACE, ("--reference", "absent.nc")),
        ("spect", ("--method", "mlem"), ("--smoothing", 0.1)),
        ("spect", ("--method", "mlem"), ("--reference", 5)),
        ("spect", ("--method", "fbp"), ("--rule", "gcv")),
        ("gravity", ("--method", "tsvd", "--cell-size", 300), ("--tau", 2)),
        ("gravity", ("--smoothing", 0, "--cell-size", 300), ("--anisotropy", 2)),
        ("gravity", ("--smoothing", 0, "--cell-size", 300), ("--norm", "blocky")),
        ("fdem", ("--method", "riesz"), ("--response", "full")),
        ("fdem", ("--response", "mcneill"), ("--in-phase",)),
        ("fault", ("--model", "fault"), ("--cell-size", 50)),
    ],
)
def test_an_option_that_has_no_effect_warns_and_is_not_stored(family, options, idle, run):
    def warnings_of(*more):
        outcome = run("invert", saved(family), *options, *more, "--no-report", "--no-appraise", "--json")
        return json.loads(outcome.stdout)["warnings"], geoinv.load(f"{family}.result.nc")

    (usual, plain), (warnings, result) = warnings_of(), warnings_of(*idle)
    (added,) = set(warnings) - set(usual)
    assert added.startswith(f"{idle[0]} does not apply")
    assert result.settings == plain.settings and command(result) == command(plain)
    assert_same_model(result, plain)
    assert added in warnings_of(*idle, "--dry-run")[0]


def test_a_stored_setting_without_a_value_is_left_out_of_the_report_and_of_a_rerun(tmp_path):
    result = trials.plain_result("fault")
    released = geoinv.Result(result.dataset.assign_attrs(given="model cell_size"))
    page = html.unescape(geoinv.report(released, tmp_path / "report.html").read_text("utf-8"))
    assert "--model fault" in page and "--cell-size" not in page
    assert_same_model(geoinv.invert(released), result)


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        ("mt", ("--lateral", "--method", "occam"), "needs the method gcv-cooling"),
        ("fdem", ("--lateral", "--method", "riesz"), "needs the method gcv-cooling"),
        ("gravity", ("--rule", "block-cv", "--norm", "blocky"), "cannot use block cross-validation"),
        ("crosshole", ("--rule", "block-cv"), "a place on the map"),
        ("interface", (*INTERFACE, "--rule", "block-cv", "--known-depths", "wells.csv"), "a place on the map"),
        ("interface", (*INTERFACE, "--method", "gcv-cooling", "--bounds", 500, 2000), "keep bounds: gcv-newton, etr"),
        ("interface", (*INTERFACE, "--bounds", -2000, -500), "depths in metres"),
        ("interface", (*INTERFACE, "--known-depths", "far.csv"), "within the survey"),
        ("gravity", ("--reference", "far.den"), "does not overlap"),
        ("crosshole", ("--mesh", "far.msh"), "does not hold the whole"),
        ("traveltimes", ("--reference", 2), "far from the data's"),
        ("traveltimes", ("--bounds", -2, -1), "must be positive"),
        ("mt", ("--reference", "three.nc"), "with 1 or 2 stations"),
        ("spect", ("--method", "fbp", "--filter", "box"), "Unknown filter"),
        ("mt", ("-o", "nowhere/result.nc"), "does not exist"),
    ],
)
def test_a_dry_run_makes_the_same_refusal_as_the_run(family, options, message, run):
    Path("wells.csv").write_text("easting,northing,depth\n5000,5000,1100\n")
    Path("far.csv").write_text("easting,northing,depth\n9e6,9e6,1100\n")
    Path("far.msh").write_text("1 1 1\n9e6 9e6 0\n10\n10\n10\n")
    Path("far.den").write_text("0.1\n")
    geoinv.synth("mt", stations=3).save("three.nc")
    dry, real = (run("invert", saved(family), *options, *more, status=2).stderr for more in (["--dry-run"], []))
    assert message in dry and dry == real


def test_a_dry_run_refuses_an_operator_too_large_for_its_svd(run):
    geoinv.synth("crosshole", stations=9000).save("s.nc")
    assert "too large" in run("invert", "s.nc", "--method", "tsvd", "--cell-size", 0.5, "--dry-run", status=2).stderr


def test_methods_that_reach_one_model_give_one_appraisal():
    default = invert("interface", beta=1)
    for method in ("gauss-newton", "trust-region", "trust-region-cgls", "gcv-cooling", "tikgn", "flm"):
        result = invert("interface", beta=1, method=method)
        assert result.info()["appraisal"] == "exact"
        np.testing.assert_allclose(result.model, default.model, rtol=0.01)
        for name in ("resolution", "posterior_std"):
            np.testing.assert_allclose(result[name], default[name], atol=0.03 * float(default[name].max()))


def test_spect_says_where_its_bounds_do_not_hold():
    result = invert("spect", bounds=(1, 50))
    activity = result.model.values
    assert f"inside the body only. The {np.mean(activity == 0):.0%} of the voxels" in result.warnings[0]
    assert activity[activity != 0].min() == pytest.approx(1) and activity.max() <= 50
    assert not any("inside the body" in warning for warning in invert("spect", bounds=(0, 50)).warnings)


def test_a_message_names_only_what_its_reader_has(run):
    message = run("invert", saved("mt"), "--method", "mngn2", "--q", 0.5, "--dry-run").stderr
    flags = {flag for parameter in main.commands["invert"].params for flag in parameter.opts}
    assert {"--q", "--truncation"} <= set(re.findall(r"--[a-z-]+", message)) <= flags

    (message,) = [warning for warning in invert("mt", method="mngn2", q=0.5).warnings if "`q`" in warning]
    assert "`truncation`" in message and "--" not in message and "eta" not in message
    own = geoinv.solve(np.eye(3), np.ones(3), method="mngn2", q=0.5).warnings[0]
    assert "`eta`" in own and "`tolerance`" in own and "--" not in own
    with pytest.raises(geoinv.InputError, match=r"Leave out `noise`, or use `rule='discrepancy'`\."):
        invert("gravity", noise=1, rule="reml")


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("It would fit with --cell-size 12.5.", "It would fit with `cell_size=12.5`."),
        ("Use --rule block-cv, or --noise-floor.", "Use `rule='block-cv'`, or `noise_floor`."),
        ("--mode and --periods; --no-appraise", "`mode` and `periods`; `appraise=False`"),
        ("--regional none makes it; --gains is off", "`regional='none'` makes it; `gains` is off"),
        ("so --rule has nothing; --method names one", "so `rule` has nothing; `method` names one"),
        ("a--noise.csv, and (--unit at import)", "a--noise.csv, and (--unit at import)"),
    ],
)
def test_flags_are_respelt_as_keywords(flags, keywords):
    assert with_keywords(flags) == keywords


def test_the_method_that_was_named_is_the_one_that_runs():
    rough = geoinv.invert(geoinv.synth("gravity", stations=200, noise=0.2), cell_size=200)
    quiet = rough.survey.with_data(gravity=rough.predicted)
    named = geoinv.invert(quiet, mesh=rough.mesh, method="lanczos", operator="fft")
    assert named.info()["method"] == "lanczos" and "Use `method='tikhonov'`" in named.warnings[0]

    # The default may give way, and says so if an operator was asked for. So does a result of it, when it is run again.
    free = geoinv.invert(quiet, mesh=rough.mesh, method="auto", operator="fft")
    for result in (free, geoinv.invert(free)):
        assert result.info()["method"] == "tikhonov" and "gave way to the stored matrix" in result.warnings[-1]

    blocky = invert("crosshole", method="tikhonov", norm="blocky")
    assert blocky.info()["method"] == "lanczos" and "in place of tikhonov" in blocky.warnings[0]


@pytest.mark.parametrize("method", ["auto", "tikhonov"])
def test_a_dry_run_names_the_method_that_will_give_a_blocky_model(method, run):
    words = ("invert", saved("crosshole"), "--cell-size", 5, "--norm", "blocky", "--method", method, "--json")
    dry, real = (json.loads(run(*words, more).stdout) for more in ("--dry-run", "--no-report"))
    assert all(dry[fact] == real[fact] for fact in ("method", "why", "warnings")) and dry["method"] == "lanczos"


def test_each_mt_station_has_its_own_weight_and_that_gives_its_model(run):
    survey = geoinv.synth("mt", stations=5)
    result = geoinv.invert(survey)
    assert "a weight for each station" in run("info", result.save("r.nc")).stdout
    for station in (0, 4):
        again = geoinv.invert(survey, beta=float(result["station_beta"][station]))
        seen = (result.model["top"] < result["doi"][station]).values
        assert np.abs(np.log(again.model[station] / result.model[station]))[seen].max() < np.log(1.25)


def test_scaling_the_stated_mt_errors_changes_nothing_but_for_their_floor():
    survey = geoinv.synth("mt", stations=3)
    usual, scaled = (geoinv.invert(each, error_floor=0) for each in (survey, survey.with_data(std=0.1 * survey["std"])))
    assert_same_model(scaled, usual)
    assert scaled.noise_scale == pytest.approx(10 * usual.noise_scale)


@pytest.mark.parametrize(("family", "method"), [*((each, "auto") for each in trials.FAMILIES), ("spect", "mlem")])
def test_a_plan_gives_its_products_without_having_built_its_problem(family, method):
    survey, settings = trials.case(family)
    first, second = (resolve(survey, settings | {"method": method}) for _ in range(2))
    solution = driver.run(first.method, first.plan.problem(first.route, silent), first.request, silent)
    expected, found = (run.plan.products(solution, run.route) for run in (first, second))
    assert found.model.equals(expected.model) and found.variables["predicted"].equals(expected.variables["predicted"])
