"""Work on every core. Each case has a process of its own, since one with gRPC in it never forks."""

import os
import subprocess
import sys
import textwrap

import pytest

from support.networks import wntr_network

pytestmark = [
    pytest.mark.linux,
    pytest.mark.skipif((os.cpu_count() or 1) < 2, reason="needs two cores"),
]
START = """
import os, time, psutil
from gaugeplan_core.cores import meanwhile, on_every_core, shared_array
from gaugeplan_core.errors import InvalidInputError
parent = os.getpid()
"""


def printed(program):
    command = [sys.executable, "-c", START + textwrap.dedent(program)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()


def test_helpers_share_the_work_and_fill_one_array():
    assert printed("""
        pids = shared_array([40])
        def work(piece):
            time.sleep(0.02)
            pids[piece] = os.getpid()
            return piece**2
        print(on_every_core(work, range(40)) == [n**2 for n in range(40)])
        print(len({*pids}) > 1, pids.all(), psutil.Process().children())
    """) == ["True", "True", "True", "[]"]


def test_the_work_of_a_helper_that_dies_is_done_again():
    assert printed("""
        def work(piece):
            time.sleep(0.02)
            return piece if os.getpid() == parent else os._exit(1)
        print(on_every_core(work, range(9)) == [*range(9)])
    """) == ["True"]


def test_the_error_is_that_of_the_first_bad_piece_and_no_helper_outlives_an_interruption():
    assert printed("""
        def work(piece):
            time.sleep(0.3 if piece == 2 else 0.02)
            if piece >= 2:
                raise InvalidInputError(piece)
        def tick(done):
            if done > 2:
                raise KeyboardInterrupt
        for arguments in ((work, range(9)), (time.sleep, [0.05] * 999, tick)):
            try:
                on_every_core(*arguments)
            except (InvalidInputError, KeyboardInterrupt) as error:
                print(repr(error), psutil.Process().children())
    """) == ["InvalidInputError(2)", "[]", "KeyboardInterrupt()", "[]"]


def test_work_done_meanwhile_is_done_again_if_it_fails_and_ends_with_its_block():
    assert printed("""
        with meanwhile(lambda tick: os.getpid(), int) as result:
            print(result() != parent)
        with meanwhile(lambda tick: os.getpid() == parent or os._exit(1), int) as result:
            print(result())
        with meanwhile(lambda tick: time.sleep(600), int):
            print(len(psutil.Process().children()))
        print(psutil.Process().children())
    """) == ["True", "True", "1", "[]"]


def test_a_design_s_files_are_the_same_on_one_core(run, tmp_path):
    arguments = "design", wntr_network("ky4"), "--groups=5", "--tests=3", "--loggers=2-4"

    def on_one_core():
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])

    run(*arguments, "--out=all")
    run(*arguments, "--out=one", preexec_fn=on_one_core)

    for path in (tmp_path / "all").iterdir():
        assert path.read_bytes() == (tmp_path / "one" / path.name).read_bytes(), path.name
