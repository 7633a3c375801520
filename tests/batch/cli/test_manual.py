import re
from pathlib import Path

import pytest
from skimage import data

PAGE = Path(__file__).parents[3] / "docs" / "command-line.md"


@pytest.mark.filterwarnings("ignore::krylov_core.RestorationWarning")
def test_the_manuals_commands_run_in_order(krylov, monkeypatch):
    small = data.camera()[120:184, 220:284]
    monkeypatch.setattr(data, "camera", lambda: small)
    blocks = re.findall(r"^```sh\n(.*?)^```", PAGE.read_text("utf-8"), re.DOTALL | re.MULTILINE)
    for line in "".join(blocks).replace("\\\n", "").splitlines():
        krylov(line.removeprefix("krylov "))
    assert Path("krylov-compare/table.csv").exists()
