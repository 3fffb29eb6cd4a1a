"""Text as masks of pixels, in matplotlib's own font."""

from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

DPI = 130
POINT = DPI / 72  # in pixels


@cache
def _font(size: float, bold: bool) -> ImageFont.FreeTypeFont:
    package = find_spec("matplotlib")
    assert package and package.origin
    path = Path(package.origin).parent / "mpl-data/fonts/ttf" / f"DejaVuSans{'-Bold' * bold}.ttf"
    if not path.is_file():  # some systems keep it elsewhere; asking is slow
        from matplotlib.font_manager import FontProperties, findfont

        path = Path(findfont(FontProperties(family="DejaVu Sans", weight="bold" if bold else "normal")))
    return ImageFont.truetype(path, size * POINT, layout_engine=ImageFont.Layout.BASIC)


def line_height(size: float) -> int:
    return round(1.25 * size * POINT)


@lru_cache(maxsize=4096)
def _letter(letter: str, size: float, bold: bool) -> tuple[Image.Image, float]:
    """Its mask, with a margin of a quarter of its height on either side, and how far it moves the next one on."""
    font, height = _font(size, bold), line_height(size)
    advance = font.getlength(letter)
    mask = Image.new("L", (round(advance) + 2 * (height // 4), height))
    ImageDraw.Draw(mask).text((height // 4, 0), letter, 255, font)
    return mask, advance


@lru_cache(maxsize=4096)
def lettered(text: str, size: float, bold: bool = False, angle: float = 0) -> Image.Image:
    """Several lines are centred. Each letter is rendered once, which is several times faster."""
    if angle:
        return lettered(text, size, bold).rotate(angle, Image.Resampling.BICUBIC, expand=True)
    lines, height = [[_letter(each, size, bold) for each in line] for line in text.split("\n")], line_height(size)
    widths = [sum(advance for _, advance in line) for line in lines]
    mask = Image.new("L", (round(max(widths)), height * len(lines) * bool(text)))
    for row, (line, width) in enumerate(zip(lines, widths, strict=True)):
        left = (mask.width - width) / 2 - height // 4
        for letter, advance in line:
            mask.paste(255, (round(left), row * height), letter)
            left += advance
    return mask
