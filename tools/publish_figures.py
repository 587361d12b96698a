"""Copy a run's figures to figures/. The PNG previews get 256 colours, which makes them a third of the size."""

import shutil
import sys
from pathlib import Path

from PIL import Image

FIGURES = Path(__file__).parents[1] / "figures"

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for path in folder.glob("*.pdf"):
        shutil.copyfile(path, FIGURES / path.name)
    for path in folder.glob("*.png"):
        Image.open(path).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=3).save(FIGURES / path.name)
