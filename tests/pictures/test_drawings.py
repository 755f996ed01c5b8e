"""SVG, against the boxes that its specification gives."""

import gzip

import numpy as np
import pytest

import zacreg
from zacreg import InputError

pytest.importorskip("svgelements")

PAGE = 'width="200" height="100"'
CIRCLE, SQUARE = '<circle cx="20" cy="20" r="10"/>', '<rect width="10" height="10"/>'


@pytest.fixture
def outline(tmp_path):
    def of(body, page=PAGE):
        text = f'<svg xmlns="http://www.w3.org/2000/svg" {page}>{body}</svg>'
        (tmp_path / "a.svgz").write_bytes(gzip.compress(text.encode()))
        return zacreg.outline(tmp_path / "a.svgz")

    return of


@pytest.mark.parametrize(
    ("page", "body", "box"),
    [
        ("", CIRCLE, [10, 10, 30, 30]),
        (f'{PAGE} viewBox="10 10 100 50"', CIRCLE, [0, 0, 40, 40]),
        (f'{PAGE} viewBox="0 0 50 50"', CIRCLE, [70, 20, 110, 60]),
        ('width="1in" height="1in" viewBox="0 0 48 48"', CIRCLE, [20, 20, 60, 60]),
        ('width="1em" height="1em" viewBox="0 0 48 48"', CIRCLE, [10, 10, 30, 30]),
        (PAGE, f'<defs><g id="a">{SQUARE}</g></defs><use href="#a" x="50"/>', [50, 0, 60, 10]),
        (
            PAGE,
            f'<svg x="50" width="80" height="80" viewBox="0 0 40 40">{SQUARE}</svg>',
            [50, 0, 70, 20],
        ),
        (
            PAGE,
            f'<symbol id="a" viewBox="0 0 40 40">{CIRCLE}</symbol>'
            '<use href="#a" x="50" width="80" height="80"/>',
            [70, 20, 110, 60],
        ),
    ],
)
def test_viewports(outline, page, body, box):
    points = outline(body, page)
    assert [*points.min(axis=0), *points.max(axis=0)] == pytest.approx(box, abs=0.01)


def test_a_sheared_circle(outline):
    x, y = outline(f'<g transform="translate(5) skewX(45)">{CIRCLE}</g>').T
    assert np.hypot(x - 5 - y - 20, y - 20) == pytest.approx(10)


def test_what_is_not_seen_is_left_out(outline):
    holders = ("mask", "marker", "symbol", "clipPath", "pattern", "defs")
    styles = ("display:none", "visibility:hidden", "opacity:0", "fill:none")
    body = "".join(f"<{tag}>{SQUARE}</{tag}>" for tag in holders)
    body += "".join(f'<g style="{style}">{SQUARE}</g>' for style in styles)
    body += '<rect width="100%" height="100%" fill="white"/><circle cx="900" r="9"/><path/>'
    with pytest.warns(UserWarning, match="its text"):
        assert np.array_equal(outline(f"{body}<text>a</text>{CIRCLE}"), outline(CIRCLE))


@pytest.mark.parametrize(("style", "closed"), [("", True), ("fill:none;stroke:red", False)])
def test_filling_closes_a_path(outline, style, closed):
    points = outline(f'<path style="{style}" d="M10 10 h50 v50"/>')
    assert (np.linalg.norm(points - 35, axis=1).min() < 0.2) == closed


@pytest.mark.parametrize(
    ("body", "cause"), [("", "blank"), ("<g>", "cut off"), ('<path d="M1 2Lx"/>', "damaged")]
)
def test_bad_drawings(outline, body, cause):
    with pytest.raises(InputError, match=cause):
        outline(body)
