"""The notebooks of `examples/`: running them, and showing them in the manual.

`python docs/notebooks.py [NAME ...]` runs them and stores their outputs. MkDocs loads this file as
a hook, and makes a page of each from what is stored, so building the manual runs nothing.

The cells are plain Python, so they run in this process and need no Jupyter kernel.
"""

import ast
import base64
import contextlib
import io
import json
import re
import sys
import tempfile
from pathlib import Path

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
NOTEBOOKS = {path.stem: path for path in sorted(EXAMPLES.glob("*.ipynb"))}


def read(name):
    return json.loads(NOTEBOOKS[name].read_text("utf-8"))


def run(name, changes=()):
    """Run a notebook in an empty folder. Return it with new outputs, and its variables.

    `changes` are pairs of a text in its code, and what to run in its place.
    """
    import matplotlib

    matplotlib.use("agg")
    notebook, variables = read(name), {"__name__": "__main__"}
    cells = [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), matplotlib.rc_context():
        for count, cell in enumerate(cells, 1):
            source = "".join(cell["source"])
            for old, new in changes:
                source = source.replace(old, new)
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                value = _evaluate(source, f"<{name}, cell {count}>", variables)
            cell["execution_count"] = count
            cell["outputs"] = [*_stream(printed.getvalue()), *_result(value, count), *_plots()]
    return notebook, variables


def _evaluate(source, label, variables):
    """Run a cell. As in Jupyter, its value is that of a last expression with no semicolon."""
    tree = ast.parse(source, label)
    has_value = isinstance(tree.body[-1], ast.Expr) and not source.rstrip().endswith(";")
    last = tree.body.pop().value if has_value else None
    exec(compile(tree, label, "exec"), variables)
    return eval(compile(ast.Expression(last), label, "eval"), variables) if last else None


def _stream(text):
    if text:
        yield {"output_type": "stream", "name": "stdout", "text": text.splitlines(keepends=True)}


def _result(value, count):
    if value is None:
        return
    forms = {"text/plain": repr(value)}
    if hasattr(value, "_repr_html_"):
        forms["text/html"] = value._repr_html_()
    data = {kind: text.splitlines(keepends=True) for kind, text in forms.items()}
    yield {"output_type": "execute_result", "execution_count": count, "data": data, "metadata": {}}


def _plots():
    """The figures that a cell left open, as PNG files with a palette, which are far smaller."""
    from matplotlib import pyplot
    from PIL import Image

    for figure in map(pyplot.figure, pyplot.get_fignums()):
        full, small = io.BytesIO(), io.BytesIO()
        figure.savefig(full, format="png", dpi=110, bbox_inches="tight")
        pyplot.close(figure)
        image = Image.open(full).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
        image.save(small, "png", optimize=True)
        titles = "; ".join(filter(None, (axes.get_title() for axes in figure.axes)))
        data = {"image/png": base64.b64encode(small.getvalue()).decode(), "text/plain": [titles]}
        yield {"output_type": "display_data", "data": data, "metadata": {}}


def page(name):
    """A notebook's Markdown, and the images that it shows, by file name."""
    parts, images = [], {}
    for cell in read(name)["cells"]:
        source = "".join(cell["source"])
        if cell["cell_type"] == "markdown":
            parts.append(source.replace("](../docs/", "](../").replace(".ipynb)", ".md)"))
            continue
        parts.append(f"```python\n{source}\n```")
        for output in cell["outputs"]:
            data = output.get("data") or {"text/plain": output["text"]}
            text = "".join(data["text/plain"]).rstrip()
            if "image/png" in data:
                file = f"{name}-{len(images) + 1}.png"
                images[file] = base64.b64decode(data["image/png"])
                parts.append(f"![{text}]({file})")
            elif table := re.search(r"<table.*</table>", "".join(data.get("text/html", "")), re.S):
                parts.append(re.sub(r"<table[^>]*>", "<table>", table[0]))  # The theme styles it.
            else:
                parts.append(f"```{{ .text .no-copy .output }}\n{text}\n```")
    parts.append(f"This page is the notebook `examples/{name}.ipynb`: [download it]({name}.ipynb).")
    return "\n\n".join(parts), images


def on_files(files, config):
    """MkDocs' hook: add each notebook, its page and its images under `examples/`."""
    from mkdocs.structure.files import File

    for name, path in NOTEBOOKS.items():
        text, images = page(name)
        for file, content in {f"{name}.md": text, path.name: path.read_bytes(), **images}.items():
            files.append(File.generated(config, f"examples/{file}", content=content))
    return files


def on_page_markdown(markdown, **_):
    """MkDocs' hook: a link to a notebook in the repository leads to its page in the manual."""
    return re.sub(r"\.\./examples/([\w-]+)\.ipynb\)", r"examples/\1.md)", markdown)


def main(names):
    if unknown := set(names) - set(NOTEBOOKS):
        sys.exit(f"No notebook is named {min(unknown)}. Choose from {', '.join(NOTEBOOKS)}.")
    for name in names or NOTEBOOKS:
        text = json.dumps(run(name)[0], indent=1, sort_keys=True, ensure_ascii=False)
        NOTEBOOKS[name].write_text(text + "\n", "utf-8")
        print(f"Refreshed examples/{name}.ipynb")


if __name__ == "__main__":
    main(sys.argv[1:])
