"""Rerun the papers' experiments on images that scikit-image ships, and test their claims.

    python benchmarks/papers                 all papers
    python benchmarks/papers 1 2 --size 64   a quick look at two of them
    python benchmarks/papers --pictures DIR  our figures beside the printed ones, on the papers' pictures

Each `paperN_*.py` here has a TITLE and an `experiments(lab)` that yields tables and claims.
The output is Markdown.
"""

import argparse
import importlib
from itertools import chain
from pathlib import Path

from lab import Lab
from printed import beside_print


def main() -> None:
    modules = {
        path.name[len("paper")]: path.stem for path in sorted(Path(__file__).parent.glob("paper[0-9]_*.py"))
    }
    parser = argparse.ArgumentParser(prog="python benchmarks/papers", description=__doc__.splitlines()[0])
    parser.add_argument(
        "papers", nargs="*", metavar="PAPER", help=f"any of {', '.join(modules)}; all by default"
    )
    parser.add_argument("--size", type=int, default=256, help="the images' side in pixels (default 256)")
    parser.add_argument(
        "--full",
        action="store_true",
        help="run every fold of the cross validations; takes a quarter of an hour or more",
    )
    parser.add_argument(
        "--pictures",
        type=Path,
        metavar="DIR",
        help="a folder with any of barbara, boat, cameraman, clock, goldhill, house, peppers and satellite",
    )
    arguments = parser.parse_args()
    if arguments.pictures and not arguments.pictures.is_dir():
        parser.error(f"{arguments.pictures} is no folder")
    if unknown := set(arguments.papers) - set(modules):
        parser.error(f"there is no paper {', '.join(sorted(unknown))}; choose from {', '.join(modules)}")
    if not 32 <= arguments.size <= 2048:
        parser.error("--size must be from 32 to 2048")
    lab = Lab(arguments.size, arguments.full, arguments.pictures)
    for number in arguments.papers or modules:
        paper = importlib.import_module(modules[number])
        print(f"## {number}. {paper.TITLE}\n", flush=True)
        findings = paper.experiments(lab)
        if lab.folder and number != "4":
            findings = chain(beside_print(lab, number), paper.satellite(lab) if number == "3" else ())
        for finding in findings:
            print(f"{finding}\n", flush=True)


if __name__ == "__main__":
    main()
