"""register_many, and register itself under threads and process pools."""

import gc
import multiprocessing
import os
import signal
import subprocess
import sys
import weakref
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from itertools import count, islice

import numpy as np
import pytest

import zacreg
from zacreg import shapes
from zacreg.batch import reuse
from zacreg.batch.running import runner
from zacreg.batch.workers import Workers


def planar_pair(seed):
    rng = np.random.default_rng(seed)
    src, angle = rng.random((50, 2)), rng.uniform(0, 6)
    turn = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
    return src, src[:35] @ turn + rng.normal(seed, 0.002, (35, 2))


PAIRS = [
    *map(planar_pair, range(5)),
    (shapes.path("scan_src"), shapes.path("scan_dst")),
    (shapes.load("scan_dst"), shapes.load("scan_src")),
]


@pytest.fixture(scope="module")
def expected():
    return [zacreg.register(*pair) for pair in PAIRS]


def assert_same(results, expected):
    for result, alone in zip(results, expected, strict=True):
        np.testing.assert_allclose(result.transform.matrix, alone.transform.matrix, 0, 1e-9)
        np.testing.assert_array_equal(result.matches, alone.matches)
        np.testing.assert_array_equal(result.src_inliers, alone.src_inliers)
        assert (result.trusted, result.error) == (alone.trusted, pytest.approx(alone.error))


def test_results_are_those_of_one_at_a_time_and_bad_pairs_stop_nothing(expected, tmp_path):
    src, dst = PAIRS[0]
    bad = [(tmp_path / "absent.ply", dst), (src, np.zeros((9, 1))), (src,), 7, (src, PAIRS[6][0])]
    results = list(zacreg.register_many([*bad, *PAIRS]))
    assert_same(results[5:], expected)
    causes = ["absent.ply", "dst must have shape", "not 1 items", "not this int", "2-D and dst"]
    for result, cause in zip(results[:5], causes, strict=True):
        assert isinstance(result, zacreg.FailedPair)
        assert cause in result.reason
        assert not result.trusted


def test_options_inits_progress_and_warnings_reach_the_caller():
    src, dst = PAIRS[0]
    holed, start = np.vstack([src, [np.nan, 0]]), zacreg.register(src, dst).transform
    shares = []
    with pytest.warns(UserWarning, match="left out 1 of 51"):
        first, second = zacreg.register_many(
            [(holed, zacreg.prepare(dst)), (src, dst, start)],
            "affine",
            k=20,
            threads=1,
            progress=lambda _, share: shares.append(share),
        )
    assert len(first.matches) == 20
    assert_same([second], [zacreg.register(src, dst, "affine", k=20, init=start)])
    assert shares == [0.5, 1.0]


@pytest.mark.parametrize(
    ("pairs", "options", "message"),
    [
        ("pairs.csv", {}, "pairs must be a list"),
        ([], {"executor": "tcp://127.0.0.1:1"}, "executor must be"),
        ([], {"executor": ThreadPoolExecutor}, "executor must be"),
        ([], {"in_flight": 0}, "in_flight must be"),
        ([], {"method": "best"}, "unknown method"),
    ],
)
def test_wrong_arguments_fail_at_the_call(pairs, options, message):
    with pytest.raises(zacreg.InputError, match=message):
        zacreg.register_many(pairs, **options)


def test_an_endless_list_is_taken_only_as_results_are_consumed():
    taken, alive, buffer = [], [], np.empty((35, 2))

    def endless():
        for seed in count():
            taken.append(seed)
            src, buffer[:] = planar_pair(seed)  # As a camera's driver reuses its memory.
            yield src, buffer

    with ThreadPoolExecutor(2) as pool:
        results = zacreg.register_many(endless(), executor=pool, in_flight=3)
        for seed, result in enumerate(islice(results, 20)):
            assert len(taken) <= seed + 3
            np.testing.assert_allclose(result.transform.translation, seed, atol=0.01)
            alive.append(weakref.ref(result))
        gc.collect()
        assert sum(reference() is not None for reference in alive) <= 3
        assert len(reuse._recent) <= reuse._MOST_SETS + 2
        results.close()


def test_a_repeated_set_is_prepared_once_and_a_changed_file_again(monkeypatch, tmp_path):
    path, (src, dst) = tmp_path / "template.csv", PAIRS[0]
    zacreg.write_points(path, src)
    made = []
    monkeypatch.setattr(
        reuse, "as_point_set", lambda given, name: made.append(name) or zacreg.prepare(given)
    )

    def pairs():
        yield from ((path, dst + shift) for shift in range(12))
        zacreg.write_points(path, src + 100)
        yield path, dst

    with ThreadPoolExecutor(1) as pool:
        *_, last = zacreg.register_many(pairs(), executor=pool, in_flight=1)
    assert made.count(str(path)) == 2
    np.testing.assert_allclose(last.transform(src[:35] + 100), dst, atol=0.01)
    assert not reuse._recent


def test_large_sets_are_not_hoarded(monkeypatch):
    monkeypatch.setattr(reuse, "_MOST_POINTS", 120)
    for seed in range(6):
        reuse.prepared(planar_pair(seed)[0], "src")
    assert len(reuse._recent) == 2
    reuse.forget()


@pytest.mark.parametrize(("cores", "tasks", "split"), [(8, 99, (8, 1)), (8, 2, (2, 4))])
def test_processes_times_threads_is_the_cores(cores, tasks, split):
    with runner(None, tasks, cores) as run:
        assert (run.executor._max_workers, run.threads) == split


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_a_dying_worker_costs_only_the_task_that_kills_it():
    with runner(None, 1, 1) as run:
        first = run.executor.submit(os.getpid).result()
        os.kill(first, signal.SIGKILL)
        outcomes = dict(run.outcomes(signal.raise_signal, [signal.SIGCONT, signal.SIGKILL], True))
        assert outcomes[signal.SIGCONT] is None
        assert "ended twice" in outcomes[signal.SIGKILL].reason
        last = run.executor.submit(os.getpid).result()
    with pytest.raises(ProcessLookupError):
        os.kill(last, 0)


def test_what_a_task_prints_does_not_garble_its_reply():
    workers = Workers(1)
    try:
        assert workers.submit(os.write, 1, b"noise\n").result() == 6
    finally:
        workers.stop()


def test_a_broken_executor_stops_the_batch():
    with ThreadPoolExecutor(1, initializer=lambda: 1 / 0) as pool, pytest.raises(BrokenExecutor):
        list(zacreg.register_many(PAIRS[:2], executor=pool))


def test_a_script_needs_no_main_guard_and_need_not_finish_the_batch(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import itertools, zacreg\nprint('started')\ncat = zacreg.shapes.load('cat')\n"
        "results = zacreg.register_many(itertools.repeat((cat, cat + 1)), threads=1)\n"
        "print(next(results).trusted)\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=300)
    assert (done.stdout.split(), done.stderr) == (["started", "True"], "")


def test_register_is_safe_from_threads_that_share_a_registrar_and_prepared_sets(expected):
    registrar = zacreg.Registrar()
    shared = [tuple(map(zacreg.prepare, pair)) for pair in PAIRS]
    with ThreadPoolExecutor(6) as pool:
        results = pool.map(lambda pair: registrar.register(*pair), np.repeat(shared, 3, axis=0))
        assert_same(results, np.repeat(expected, 3))


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_register_is_safe_in_a_process_pool_after_the_parent_has_used_threads(expected, method):
    if method not in multiprocessing.get_all_start_methods():
        pytest.skip(f"this system cannot {method}")
    context = multiprocessing.get_context(method)
    with context.Pool(2) as pool:  # Daemons, which may start no processes of their own.
        assert_same(pool.starmap_async(zacreg.register, PAIRS).get(300), expected)
    if method == "fork":
        with ProcessPoolExecutor(2, context) as executor:
            assert_same(zacreg.register_many(PAIRS, executor=executor), expected)
