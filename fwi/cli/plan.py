"""`fwi plan`: what a config will need, before it runs."""

import psutil
from tqdm import tqdm

from fwi.cli import translate
from fwi.cli.photoacoustic.stages import Photoacoustics
from fwi.cli.run import input_files, input_scan, reconstruction_of
from fwi.cli.schema import Config
from fwi.cli.simulating import plan_simulation
from fwi.cli.table import format_table
from fwi.inversion.stage import gradient_methods
from fwi.inversion.timing import seconds_per_step
from fwi.inversion.workers import gigabytes, open_workers
from fwi.model.scan import Scan
from fwi.scanner.findings import log_findings
from fwi.wave.domain import Domain
from fwi.wave.water import scan_of_water

# The time of a gradient, in forward runs.
_RUNS = {"stored": 2.3, "time_reversal": 2.8, "checkpoints": 3.4}
_REPORT_BYTES = 60e6


def _row(
    name: str, domain: Domain, steps: int, method: str, memory: float, seconds: float
) -> list[str]:
    shape = " x ".join(map(str, domain.grid.shape))
    spacing, time = f"{1e3 * domain.spacing:.3g} mm", tqdm.format_interval(seconds)
    return [name, spacing, shape, str(steps), method, gigabytes(memory), time]


def plan(config: Config) -> str:
    input_files(config)
    rows, total, peak, verdict = [], 0.0, 0.0, []
    with open_workers(translate.compute(config.compute)) as workers:
        resident = psutil.Process().memory_info().rss + _REPORT_BYTES
        if config.simulate:
            like, _, simulation = plan_simulation(config.simulate, config.seed, workers)
            setup, shots = (
                simulation.job.setup,
                like.shots * (1 + config.simulate.water_shot),
            )
            step = seconds_per_step(workers, setup.domain, setup.physics, like, simulation.layout)
            total, peak = shots * setup.clock.steps * step, resident + simulation.memory
            rows.append(_row("simulate", setup.domain, setup.clock.steps, "", peak, total))
            # The levels follow from the band, which the scan will share with one through water.
            scan = scan_of_water(like)
        if config.photoacoustic:
            for name, waves, flashes, solves in Photoacoustics(config, workers).work():
                layout, ends = workers.layout(waves.cells, flashes), waves.receivers
                step = seconds_per_step(
                    workers, waves.domain, waves.physics, Scan(ends[:1], ends), layout
                )
                memory, seconds = resident + waves.memory(layout), solves * waves.steps * step
                rows.append(_row(name, waves.domain, waves.steps, "", memory, seconds))
                total, peak = total + seconds, max(peak, memory)
        if config.scan:
            scan = input_scan(config)
        if config.invert:
            reconstruction = reconstruction_of(config, scan, workers)
            settings = reconstruction.settings
            if config.scan and reconstruction.prepared:
                log_findings(reconstruction.findings)
            verdict = [f"warning: {warning}" for warning in reconstruction.warnings]
            verdict = verdict or ["Nothing in the scan speaks against a right image."] * bool(
                config.scan
            )
            for index, level in enumerate(reconstruction.plans(), 1):
                how = level.arrange(workers, gradient_methods(level, settings), settings.layer)
                step = seconds_per_step(workers, level.domain, level.physics, scan, how.layout)
                runs = level.level.evaluations * level.level.batch * _RUNS[how.strategy.method]
                seconds, memory = runs * level.steps * step, resident + how.memory
                rows.append(
                    _row(
                        f"level {index}",
                        level.domain,
                        level.steps,
                        how.strategy.method,
                        memory,
                        seconds,
                    )
                )
                total, peak = total + seconds, max(peak, memory)
    rows.append(
        ["in all", "", "", "", "", gigabytes(peak or resident), tqdm.format_interval(total)]
    )
    header = ["stage", "spacing", "grid", "steps", "gradient", "memory", "time"]
    return "\n".join([format_table([header, *rows]), *verdict])
