import json
import math

import pytest

import gaugeplan
from support.networks import JUNCTIONS, PIPES, town

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

NODES = ["R", *(name for name, *_ in JUNCTIONS)]
EARTH_M = 6_378_137
UTM_33_PRJ = (
    'PROJCS["WGS_1984_UTM_Zone_33N",GEOGCS["GCS_WGS_1984",DATUM["D_WGS_1984",'
    'SPHEROID["WGS_1984",6378137.0,298.257223563]],PRIMEM["Greenwich",0.0],'
    'UNIT["Degree",0.0174532925199433]],PROJECTION["Transverse_Mercator"],'
    'PARAMETER["False_Easting",500000.0],PARAMETER["False_Northing",0.0],'
    'PARAMETER["Central_Meridian",15.0],PARAMETER["Scale_Factor",0.9996],'
    'PARAMETER["Latitude_Of_Origin",0.0],UNIT["Meter",1.0]]'
)


@pytest.fixture
def design(tmp_path):
    def design(x, y, step=100, **flags):
        """The nodes go north-east from (x, y), the reservoir first, and P0 has a bend."""
        points = "".join(f"{n} {x + step * i} {y + step * i / 2}\n" for i, n in enumerate(NODES))
        drawn = f"[COORDINATES]\n{points}[VERTICES]\nP0 {x} {y + step}"
        (tmp_path / "town.inp").write_text(town(drawn if step else ""))
        plan = gaugeplan.design(
            tmp_path / "town.inp", loggers=3, method="greedy", out=tmp_path / "plan", **flags
        )
        names = ("sites", "pipes", "hydrants")
        return plan, *(
            json.loads((tmp_path / "plan" / f"{name}.geojson").read_text())["features"]
            for name in names
        )

    return design


def mercator(x, y):
    return [math.degrees(x / EARTH_M), math.degrees(math.atan(math.sinh(y / EARTH_M)))]


def test_the_layers_are_in_wgs_84_and_the_pipes_carry_their_group(design, tmp_path):
    plan, sites, pipes, hydrants = design(1_600_000, 5_800_000, crs="epsg:3857")

    for feature in (*sites, *hydrants):
        place = NODES.index(feature["properties"]["site"])
        expected = mercator(1_600_000 + 100 * place, 5_800_000 + 50 * place)
        assert feature["geometry"]["coordinates"] == pytest.approx(expected, abs=1e-7)
    assert [feature["properties"]["site"] for feature in sites] == plan.designs[0].sites
    assert len(hydrants) == len(plan.tests) > 0
    assert [feature["properties"]["pipe"] for feature in pipes] == [name for name, *_ in PIPES]
    bend = pipes[0]["geometry"]["coordinates"][1]
    assert bend == pytest.approx(mercator(1_600_000, 5_800_100), abs=1e-7)
    by_pipe = {feature["properties"]["pipe"]: feature["properties"] for feature in pipes}
    for group, after in zip(plan.study.groups, plan.designs[0].parameters, strict=True):
        for pipe in group.pipes:
            assert by_pipe[pipe]["group"] == group.name
            assert by_pipe[pipe]["sd"] == pytest.approx(after.sd, rel=1e-3)
    assert 'crs = "epsg:3857"' in (tmp_path / "plan" / "study.toml").read_text()


@pytest.mark.parametrize(
    ("crs", "x", "y", "step", "expected"),
    [
        ("town.prj", 500_000, 0, 100, (15, 0)),  # by the projection's definition
        (2180, 500_000, -5_300_000, 100, (19, 0)),  # a CRS whose own axes are north, then east
        ("EPSG:4326", 14.5, 46.0, 0.001, (14.5, 46.0)),
    ],
)
def test_x_is_east_whatever_the_crs(design, tmp_path, crs, x, y, step, expected):
    (tmp_path / "town.prj").write_text(UTM_33_PRJ)

    _, _, pipes, _ = design(x, y, step, crs=tmp_path / crs if crs == "town.prj" else crs)

    assert pipes[0]["geometry"]["coordinates"][0] == pytest.approx(expected, abs=1e-6)


def test_a_crs_that_does_not_fit_the_model_is_told(design):
    assert "where that CRS is not used" in " ".join(design(1000, 1000, crs=3794)[0].warnings)
    assert not any("CRS" in text for text in design(462_000, 101_000, crs=3794)[0].warnings)
    with pytest.raises(gaugeplan.InvalidInputError, match="nowhere in WGS 84"):
        design(462_000, 101_000, crs=4326)


@pytest.mark.parametrize("crs", ["EPSG:99999", "UTM 33", "EPSG:5703", "+init=nowhere:1", "A[]"])
def test_what_is_no_map_projection_is_refused(design, crs):
    with pytest.raises(gaugeplan.InvalidInputError, match="no known map projection"):
        design(0, 0, crs=crs)


def test_a_datum_with_no_known_shift_is_told(design):
    unknown = UTM_33_PRJ.replace("WGS_1984", "Local").replace("6378137.0", "6377397.155")

    assert "No shift from the datum" in " ".join(design(500_000, 0, crs=unknown)[0].warnings)


def test_a_computed_layout_is_never_passed_off_as_a_place(design):
    plan, *layers = design(0, 0, step=0, crs=3857)

    assert {feature["geometry"] for layer in layers for feature in layer} == {None}
    assert any("no coordinates" in warning for warning in plan.warnings)
