"""Get the plan of a run: the recorded one if it still holds, and otherwise a worker's."""

import threading
from concurrent.futures import Future

from trialpool.workflow.folder.plan_file import ConfigChoice, Plan, recorded_plan
from trialpool.workflow.running.workers import Workers


class Planner:
    """Starts to plan, so that Snakemake can load in the meantime.

    The current folder must be the project's when a planner is made, but need not stay so.
    """

    def __init__(self, config: ConfigChoice, workers: Workers) -> None:
        self.config, self._workers = config, workers
        self._plan = Future[Plan]()
        plan = recorded_plan()
        if plan and plan.identity == config.identity() and not plan.changed_files():
            self._plan.set_result(plan)
        else:
            threading.Thread(target=self._ask_a_worker, daemon=True).start()

    def _ask_a_worker(self) -> None:
        try:
            self._plan.set_result(Plan.from_plain(self._workers.plan(vars(self.config))))
        except Exception as error:
            self._plan.set_exception(error)

    def plan(self) -> Plan:
        """Wait for the plan. Raise `Stopped` if the config is at fault."""
        return self._plan.result()
