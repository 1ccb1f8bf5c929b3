"""Where the public field data are."""

import os
from pathlib import Path

FIELD_DATA = Path(os.environ.get("GEOINV_FIELD_DATA", Path(__file__).parents[3] / "shared" / "data"))
