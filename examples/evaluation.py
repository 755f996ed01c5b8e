"""Compare a method of your own with zacreg's, on the paper's outlier series."""

from zacreg.evaluation import evaluate


def centroids(src, dst, model):
    """A method is a function that returns src moved. This one only shifts."""
    return src - src.mean(axis=0) + dst.mean(axis=0)


result = evaluate(["zac", "cpd", centroids], "rigid", shapes=["cat", "key"], trials=2)

print(result.table())
result.write_csv("evaluation.csv")
result.plot("evaluation.png")
