"""Draw the README's pictures from the example surveys."""

from pathlib import Path

import geoinv
from geoinv.views.scene.rendering import screenshot

ROOT = Path(__file__).parents[1]

for path in sorted((ROOT / "surveys").glob("*.nc")):
    result, picture = geoinv.invert(path), ROOT / "docs" / "images" / f"{path.stem}.png"
    if result.kind in ("gravity", "spect"):
        screenshot([result], picture)
    else:
        result.plot().savefig(picture, dpi=70)
