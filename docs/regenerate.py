"""Write examples/tutorial.ipynb and docs/pictures/ from the tutorial and the README."""

import base64
import io
import re
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from PIL import Image

DOCS = Path(__file__).parent
NOTEBOOK = DOCS.parent / "examples" / "tutorial.ipynb"

_CODE = re.compile(r"```python\n(.*?)\n```", re.S)
_PICTURE = re.compile(r"!\[.*\]\(pictures/(.*)\)")
_LINK_TO_PAGE = re.compile(r"\]\((\w+\.md)")
_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}
_COLOURS = 64  # enough for a line drawing, whose file then takes a third of the space


def tutorial_notebook() -> nbformat.NotebookNode:
    """The tutorial as cells. Its pictures are left out, since the cells draw them."""
    text = (DOCS / "tutorial.md").read_text("utf-8")
    text = _LINK_TO_PAGE.sub(r"](../docs/\1", _PICTURE.sub("", text))
    cells = [
        (new_code_cell if index % 2 else new_markdown_cell)(piece.strip())
        for index, piece in enumerate(_CODE.split(text))
    ]
    cells.insert(1, new_code_cell("%matplotlib inline"))
    for index, cell in enumerate(cells):
        cell.id = f"cell-{index}"  # a random one would change the file every time
    return new_notebook(cells=cells, metadata={"kernelspec": _KERNEL})


def run_tutorial(notebook: nbformat.NotebookNode) -> dict[str, Image.Image]:
    """Run the notebook in a kernel. Its pictures are named as the Markdown names them, in order."""
    NotebookClient(notebook).execute()
    outputs = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", [])]
    files = [
        io.BytesIO(base64.b64decode(out["image/png"])) for out in outputs if "image/png" in out
    ]
    names = _PICTURE.findall((DOCS / "tutorial.md").read_text("utf-8"))
    return dict(zip(names, map(Image.open, files), strict=True))


def readme_picture() -> Image.Image:
    """The pulses of the README's example, beside the spectrum that they give."""
    from qiskit_nmr_selective import plots
    from qiskit_nmr_selective.simulation import acquire, pseudo_pure_state

    example: dict = {}
    exec(_CODE.findall((DOCS.parent / "README.md").read_text("utf-8"))[0], example)
    schedule = example["schedule"]
    start = pseudo_pure_state(schedule.molecule)
    spectrum = plots.plot_spectrum(acquire(schedule, "19F", start, spins=["F1"], line_width_hz=5))
    spectrum.axes[0].set_title("spectrum of F1 afterwards", loc="right")
    spectrum.axes[0].locator_params(axis="x", nbins=4)

    picture = Image.new("RGB", (1000, 340))
    for figure, left, width in ((plots.plot_schedule(schedule), 0, 650), (spectrum, 650, 350)):
        figure.set_size_inches(width / 100, picture.height / 100)
        figure.savefig(file := io.BytesIO(), dpi=100)
        picture.paste(Image.open(file), (left, 0))
    return picture


def main() -> None:
    nbformat.write(tutorial_notebook(), NOTEBOOK)
    pictures = run_tutorial(tutorial_notebook()) | {"overview.png": readme_picture()}
    for name, picture in pictures.items():
        small = picture.convert("RGB").quantize(_COLOURS, Image.Quantize.MAXCOVERAGE)
        small.save(DOCS / "pictures" / name, optimize=True)


if __name__ == "__main__":
    main()
