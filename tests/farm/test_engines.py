"""What needs no Ray: choosing an engine, BLAS threads and the forecast behind `auto`."""

import os
import subprocess
import sys

import pytest

from cab_shared.errors import InputError
from cab_worker.engine import Progress
from cab_worker.farm.auto_engine import MOVE_SECONDS, TASK_SECONDS, Forecast
from cab_worker.farm.engines import open_engine


def output_of(source):
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    return subprocess.check_output([sys.executable, "-c", source], env=environment, text=True).splitlines()


def test_a_misspelt_engine_is_refused():
    with pytest.raises(InputError, match="did you mean 'inline'"), open_engine("inlin"):
        pass


def test_short_jobs_never_import_ray():
    assert output_of("""
import sys
from cab_worker.farm.engines import open_engine
for name in ("inline", "auto"):
    with open_engine(name) as engine:
        print(sum(engine.map(pow, 2, range(10))), engine.name, "ray" in sys.modules)
""") == ["1023 inline False"] * 2  # fmt: skip


def test_blas_has_one_thread_during_a_job_and_its_own_number_afterwards():
    before, during, after = output_of("""
import numpy
from threadpoolctl import threadpool_info
from cab_worker.farm.engines import open_engine
def show():
    print({library["num_threads"] for library in threadpool_info()})
show()
with open_engine("inline"):
    with open_engine("inline"):
        import scipy.linalg
    show()
show()
""")
    assert (during, after) == ("{1}", before)


def run_epochs(forecast, epochs, islands, seconds, total, first=1, stage=1):
    for epoch in range(first, first + epochs):
        for position in range(1, islands + 1):
            forecast.task_ended(seconds, position, islands)
        forecast.stage_advanced(Progress(stage, "search", epoch, total))


def test_the_saving_is_projected_over_the_rest_of_the_stage():
    forecast = Forecast(cores=2)
    run_epochs(forecast, epochs=2, islands=4, seconds=0.1, total=100)
    assert forecast.saving == pytest.approx(98 * (0.4 - 0.2 - 4 * TASK_SECONDS))


def test_a_resumed_stage_is_projected_from_where_it_resumed():
    forecast = Forecast(cores=2)
    run_epochs(forecast, epochs=2, islands=3, seconds=0.1, total=100, first=51)
    assert forecast.saving == pytest.approx(48 * (0.3 - 0.2 - 3 * TASK_SECONDS))


def test_one_long_map_is_projected_from_its_first_task():
    forecast = Forecast(cores=4)
    forecast.task_ended(1.0, position=1, width=100)
    assert forecast.saving == pytest.approx(99 * (0.75 - TASK_SECONDS))


def test_many_short_stages_add_up():
    forecast = Forecast(cores=2)
    for stage in range(1, 51):
        run_epochs(forecast, epochs=2, islands=4, seconds=0.02, total=2, stage=stage)
    assert forecast.saving == pytest.approx(400 * (0.01 - TASK_SECONDS))


@pytest.mark.parametrize(
    ("cores", "islands", "seconds"),
    [(1, 4, 10.0), (8, 1, 10.0), (8, 8, 0.001)],
    ids=["core", "island", "tiny"],
)
def test_one_core_one_island_or_tiny_tasks_never_justify_the_move(cores, islands, seconds):
    forecast = Forecast(cores)
    run_epochs(forecast, epochs=100, islands=islands, seconds=seconds, total=100_000)
    assert forecast.saving < MOVE_SECONDS
