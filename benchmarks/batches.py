"""Many copies of the sample scan pair, each shifted a little: python benchmarks/batches.py."""

import time
from concurrent.futures import ThreadPoolExecutor

import zacreg

COUNT = 100


def main():
    src, dst = zacreg.shapes.load("scan_src"), zacreg.shapes.load("scan_dst")
    zacreg.register(src, dst)
    pairs = [(src + 0.001 * index, dst) for index in range(COUNT)]
    with ThreadPoolExecutor(2) as pool:
        ways = {
            "`register` in a loop": (zacreg.register(*pair) for pair in pairs),
            "`register_many`": zacreg.register_many(pairs),
            "`register_many` on two threads": zacreg.register_many(pairs, executor=pool),
        }
        print("| How | Seconds | Trusted |\n|---|---|---|")
        for name, results in ways.items():
            start = time.perf_counter()
            trusted = sum(result.trusted for result in results)
            print(f"| {name} | {time.perf_counter() - start:.1f} | {trusted} |", flush=True)


if __name__ == "__main__":
    main()
