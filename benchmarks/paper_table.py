"""The paper's Table 2 beside zacreg's methods: python benchmarks/paper_table.py [FOLDER].

FOLDER holds the paper's templates (beijing.txt, whale.txt, chinese.txt, fish_cpd.txt and
fish_gmm.txt), itself or in templates/. Without it, zacreg's own outlines stand in. The problems are
made as in the authors' demos, or with --settings text as their paper describes them.
"""

import argparse
from pathlib import Path

from zacreg.evaluation import evaluate

TEMPLATES = ("beijing", "whale", "chinese", "fish_cpd", "fish_gmm")
PUBLISHED = {
    "rigid": {
        "GLS": (0.005, 0.006, 0.011, 0.021, 0.030, 0.044),
        "CPD": (0.005, 0.052, 0.085, 0.112, 0.124, 0.135),
        "ZAC": (0.005, 0.005, 0.005, 0.005, 0.006, 0.006),
        "ZACR": (0.009, 0.005, 0.006, 0.005, 0.006, 0.006),
    },
    "nonrigid": {
        "GLS": (0.010, 0.014, 0.043, 0.050, 0.064, 0.092),
        "CPD": (0.006, 0.015, 0.042, 0.065, 0.069, 0.083),
        "ZAC": (0.006, 0.016, 0.021, 0.022, 0.028, 0.032),
        "ZACR": (0.006, 0.014, 0.021, 0.021, 0.025, 0.032),
    },
}


def print_row(*cells):
    print("|", " | ".join(cells), "|")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--methods", nargs="+", default=["gls", "cpd", "paper", "zac", "zacr"])
    parser.add_argument("--models", nargs="+", choices=PUBLISHED, default=list(PUBLISHED))
    parser.add_argument("--settings", choices=["demo", "text"], default="demo")
    parser.add_argument("--trials", type=int, default=4, help="for each level and template")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    shapes = None
    if args.folder:
        folder = args.folder / "templates" if (args.folder / "templates").is_dir() else args.folder
        shapes = [folder / f"{name}.txt" for name in TEMPLATES]
        if missing := [path.name for path in shapes if not path.is_file()]:
            parser.error(f"{folder} lacks {', '.join(missing)}")

    for model in args.models:
        protocol = f"{model}-demo" if args.settings == "demo" else model
        result = evaluate(
            args.methods, protocol, shapes, trials=args.trials, seed=args.seed, progress=True
        )
        levels = (f"{percent}%" for percent in range(0, 101, 20))
        print_row(f"Error, {protocol}", *levels, "Solved, of all")
        print_row(*8 * ["---"])
        for name, errors in PUBLISHED[model].items():
            print_row(f"{name}, published", *(f"{error:.3f}" for error in errors), "")
        for name, rows in result.summary().items():
            failed = sum(row["failed"] for row in rows.values())
            print_row(
                f"`{name}`" + (f" ({failed:.0f} failed)" if failed else ""),
                *(f"{row['error']:.4f}" for row in rows.values()),
                f"{sum(row['solved'] for row in rows.values()) / len(rows):.1%}",
            )
        print(flush=True)


if __name__ == "__main__":
    main()
