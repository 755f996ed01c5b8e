"""Scanners' files against their libraries."""

import struct

import numpy as np
import pytest
from samples import POINTS, POSE, RGB, lines, moved

import zacreg
from zacreg import RigidTransform
from zacreg.io.points import as_mesh

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_laspy_objects():
    laspy = pytest.importorskip("laspy")
    data = laspy.create()
    data.xyz = POINTS
    for given in (data, data.points):
        np.testing.assert_allclose(as_mesh(given, "src")[0], POINTS, atol=0.005)


def test_ptx_scans_take_their_poses_and_keep_their_grids(tmp_path):
    rows = np.c_[POINTS, np.full(12, 0.25), RGB].astype(object)
    rows[:, 4:], rows[3] = RGB, 0
    scanner = "0 0 0\n" + lines(np.eye(3))
    text = "".join(f"3\n4\n{scanner}{lines(m.T)}{lines(rows)}" for m in (np.eye(4), POSE.matrix))
    (tmp_path / "a.ptx").write_text(text)
    wanted = np.vstack([POINTS, POSE(POINTS)])
    wanted[[3, 15]] = np.nan
    np.testing.assert_allclose(zacreg.read_points(tmp_path / "a.ptx"), wanted)
    out = moved(tmp_path / "a.ptx", "b.ptx")
    np.testing.assert_allclose(zacreg.read_points(out), POSE(wanted), atol=1e-7)
    written = out.read_text().splitlines()
    np.testing.assert_allclose(np.loadtxt(written[2:3]), POSE.translation)
    np.testing.assert_allclose(np.loadtxt(written[10:22]), rows.astype(float), atol=1e-7)


DEGREES = 'GEOGCS["WGS 84",DATUM["WGS_1984"],UNIT["degree",0.0174532925199433]]'


def las_in_degrees(path, system):
    laspy = pytest.importorskip("laspy")
    header = laspy.LasHeader(point_format=1, version="1.4")
    header.scales, header.offsets = [1e-7, 1e-7, 0.01], [-123.00000003, 44, 0]
    if isinstance(system, str):
        header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(system))
    elif system:
        keys = struct.pack("<8H", 1, 1, 0, 1, 1024, 0, 1, system)
        header.vlrs.append(laspy.VLR("LASF_Projection", 34735, record_data=keys))
    data = laspy.LasData(header)
    data.xyz = POINTS * [3e-4, 3e-4, 90] + [-123.07, 44.05, 600]
    data.write(path)
    return data.xyz


@pytest.mark.parametrize("system", [2, DEGREES, f'COMPD_CS["a",{DEGREES},VERT_CS["b"]]', None])
def test_las_in_degrees_is_named_and_keeps_its_digits(tmp_path, system):
    points = las_in_degrees(tmp_path / "a.las", system)
    with pytest.warns(UserWarning, match="longitude and latitude"):
        out = moved(tmp_path / "a.las", "b.las", RigidTransform(np.eye(3), [0, 0, 0]))
    zacreg.write_points(tmp_path / "c.las", points)
    for path in (out, tmp_path / "c.las"):
        found = pytest.importorskip("laspy").read(path).xyz
        assert (np.abs(found - points) < [1e-9, 1e-9, 1e-6]).all()  # A tenth of a millimetre.


@pytest.mark.parametrize("system", [1, f'PROJCS["UTM",{DEGREES},PROJECTION["Mercator"]]'])
def test_a_projected_las_is_read_in_silence(tmp_path, system):
    points = las_in_degrees(tmp_path / "a.las", system)
    assert (zacreg.read_points(tmp_path / "a.las") == points).all()
