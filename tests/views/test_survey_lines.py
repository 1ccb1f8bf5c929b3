"""Finding the lines of a survey, and drawing one section for each."""

import numpy as np
import pytest
from drawn import UTM, along_easting, column_at, curve, figure_of, image, parallel, placed, sections, words

from geoinv.views import comparison
from geoinv.views.scene.model import Scene
from geoinv.views.soundings import layout, readings
from geoinv.views.soundings.lines.search import find_lines


def crossing(stations):
    along = np.arange(stations) - stations / 2 + 0.5
    return np.vstack([np.outer(along, [1, 0]), np.outer(along, [0.5, 0.87])])


def bend(stations):
    angle = np.linspace(0, 2.8, stations)
    return 50 * np.column_stack([np.cos(angle), np.sin(angle)])


def with_gaps():
    return parallel(4, 60, 8, 0.1)[np.abs(np.arange(240) % 60 - 30) > 8]


LAYOUTS = {
    "parallel": (parallel(3, 12, 2, 0.1), 3),
    "close and long": (parallel(2, 300, 3, 0.1), 2),
    "grid": (parallel(6, 20, 1, 0.03, zigzag=True), 6),
    "crossing": (crossing(16), 2),
    "long crossing": (crossing(80), 2),
    "bend": (bend(12), 1),
    "long bend": (bend(400), 1),
    "bend with a gap": (np.delete(bend(400), slice(150, 200), axis=0), 1),
    "gaps": (with_gaps(), 4),
    "held fixes": (np.repeat(parallel(5, 40, 5, 0.1, zigzag=True), 5, axis=0), 5),
}


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("name", LAYOUTS)
def test_each_station_is_put_on_its_own_line(name, shuffled):
    points, count = LAYOUTS[name]
    order = np.random.default_rng(1).permutation(len(points)) if shuffled else np.arange(len(points))
    lines = [order[line] for line in find_lines(points[order] + UTM)]
    assert len(lines) == count and sum(map(len, lines)) == len(points)
    for line in lines:
        true_line = line // (len(points) // count)
        strangers = line.size - np.bincount(true_line).max()
        assert strangers <= (2 if "crossing" in name else 0)  # two stations of each line lie beside the other
        assert np.median(np.abs(np.diff(line))) <= 2


def test_a_zigzag_walk_whose_jitter_is_as_large_as_its_steps():
    lines = find_lines(parallel(20, 500, 10, jitter=1, zigzag=True))
    assert sorted(np.median(line) // 500 for line in lines) == list(range(20))
    assert all(480 < line.size < 520 for line in lines)


def test_a_file_that_runs_across_its_lines():
    across = np.arange(180).reshape(6, 30).T.ravel()
    lines = find_lines(parallel(6, 30, 5, 0.05)[across])
    assert sorted(np.unique(across[line] // 30).item() for line in lines) == list(range(6))


@pytest.mark.parametrize("stations", [30, 60, 500])
def test_scattered_stations_are_on_no_line(stations):
    assert not find_lines(np.random.default_rng(0).random((stations, 2)))


def test_a_remote_station_is_left_off_and_the_picture_says_so():
    figure = placed("fdem", along_easting([0, 1, 2, 3, 4, 5, 900])).plot()
    assert sections(figure)[0].get_xlim() == pytest.approx((-0.5, 5.5))
    assert "on no line: 1 station" in words(figure)


def test_a_winding_path_is_measured_without_its_jitter():
    points = bend(1400) + 0.15 * np.random.default_rng(0).standard_normal((1400, 2))
    (line,) = layout.lines_of(placed("fdem", points))
    assert line.along[-1] == pytest.approx(50 * 2.8, rel=0.03) and not line.is_gap.any()


def test_each_line_has_a_section_that_faces_the_same_way_on_one_colour_scale():
    result = placed("fdem", parallel(3, 20, 4, zigzag=True))
    panels = sections(result.plot())
    assert [axes.get_title("left") for axes in panels] == ["Line 1", "Line 2", "Line 3"]
    for axes, first_station in zip(panels, (0, 39, 40), strict=True):
        np.testing.assert_allclose(column_at(axes, 0)[1], 1e3 * result.model[first_station])
    assert len({image(axes).get_clim() for axes in panels}) == 1


def test_named_lines_overrule_the_positions_and_stay_text():
    result = placed("fdem", parallel(2, 6, 4), line=np.tile(np.repeat(["$\\bad$", "Tie 7"], 3), 2))
    figure = result.plot()
    figure.canvas.draw()
    assert [axes.get_title("left") for axes in sections(figure)] == ["Line \\$\\bad\\$", "Tie 7"]
    assert sorted(layout.lines_of(result)[1].stations) == [3, 4, 5, 9, 10, 11]


def test_an_area_has_maps_and_an_even_sample_of_its_lines():
    figure = placed("fdem", parallel(13, 30, 3, zigzag=True)).plot()
    assert [axes.get_title("left") for axes in sections(figure)] == [f"Line {n}" for n in (1, 4, 7, 10, 13)]
    assert "5 of the 13 lines" in words(figure) and figure.axes[0].get_title().startswith("Depth 0.")


@pytest.mark.parametrize("slope", [0, 0.1])
def test_a_gap_is_blank_in_the_section_the_fit_and_the_curtain(slope):
    distances = np.array([0, 1, 2, 3, 5, 6, 30, 31, 32, 33.0])
    result = placed("fdem", along_easting(distances), upward=slope * distances)
    (axes,) = sections(result.plot())
    blank = [bool(np.isnan(column_at(axes, x)[1]).all()) for x in (4.2, 6.4, 6.6, 29.4, 29.6)]
    assert blank == [False, False, True, True, False]

    fit = curve(figure_of(readings.draw_readings, result).axes[0], "model")
    np.testing.assert_allclose(fit[:, 0], np.insert(distances, 6, np.nan))

    scene = Scene([result])
    cells = scene.sheets()[0].mesh
    eastings = (cells.points + scene.origin)[cells.cell_connectivity.reshape(-1, 4), 0] - UTM[0]
    assert np.ptp(eastings, axis=1).max() < 1.01 and not ((eastings > 6.6) & (eastings < 29.4)).any()


def test_a_stretch_that_is_sparser_than_the_rest_is_no_gap():
    distances = np.concatenate([np.arange(40.0), 40 + 10 * np.arange(6)])
    assert not layout.lines_of(placed("fdem", along_easting(distances)))[0].is_gap.any()


def test_a_comparison_shows_the_fullest_line():
    result = placed("fdem", parallel(2, 20, 8)[5:])
    figure = figure_of(comparison.draw, {"one": result, "other": result})
    assert "Line 2, the fullest of 2 lines" in words(figure)
    np.testing.assert_allclose(image(figure.axes[1]).get_array().T, 1e3 * result.model[15:])
