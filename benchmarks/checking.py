"""Simulates laying a plan with and without checking each hop. Usage: checking.py [ROUTE MAP]

The default route is 60 km in a straight line, over the built-in hills. The signals are a model: the
forecast on one of the map's copies, plus 15 dB of error that is split by a guess between the site,
the places and the link.
"""

import functools
import sys
import tempfile

import numpy as np
from tools import straight_route

from asyougo_experiments.field.plan import plan_route
from asyougo_experiments.field.plan.forecast import Forecast
from asyougo_experiments.field.plan.links import ERROR_COPIES, Links
from asyougo_gym.physics import channel

WALKS = 400
SITE_DB, PLACE_DB, LINK_DB = 8, 7, 8
RETRIES, ERROR_M = 2, 5  # the defaults of `plan`


class Walker:
    """Lays chains along a plan's route, and plans the rest afresh at each node."""

    def __init__(self, plan):
        self.plan, site = plan, plan.scenario
        along_m = np.append(np.arange(0, plan.length_m, site.step_m), plan.length_m)
        forecast = Forecast(site, RETRIES, plan.target)
        masts_m = np.full(len(along_m), site.mast_m)
        links = Links(plan._route, plan._land, forecast, ERROR_M, along_m, masts_m)
        self.source = len(along_m) - 1
        self.margins_db = functools.cache(lambda *ends: links.margins_db(*np.c_[list(ends)])[0])

        log_delivery = np.full((len(along_m),) * 2, -np.inf)
        starts, ends = np.triu_indices(len(along_m), 1)
        for stride in 256, 16, 1:  # poor links keep their upper bounds
            delivery = links.delivery(starts, ends, stride)
            log_delivery[starts, ends] = np.log(delivery)
            starts, ends = starts[delivery > 0.3], ends[delivery > 0.3]
        log_delivery[-1, -1] = 0

        # By the relays that are left: where the best chain from each place has its next node.
        self.next_node = []
        best = np.append(np.full(self.source, -np.inf), 0)
        for _ in range(len(plan.by_relays)):
            self.next_node.append((log_delivery + best).argmax(axis=1).tolist())
            best = (log_delivery + best).max(axis=1)

    def lay(self, stock, checks, seed):
        """One chain's true delivery, and how many of its hops failed the check."""
        generator = np.random.default_rng(seed)
        copy, site_db = generator.integers(ERROR_COPIES), generator.normal(0, SITE_DB)
        place_db = generator.normal(0, PLACE_DB, self.source + 1)
        full_mw = channel.powers_mw(self.plan.scenario)[-1]

        @functools.cache
        def outage(start, end):
            error_db = site_db + place_db[start] + place_db[end] + generator.normal(0, LINK_DB)
            margin_db = self.margins_db(start, end)[copy] + error_db
            return float(channel.outage(channel.needed_mw(np.array(margin_db)), full_mw))

        node, delivery, failed = 0, 1.0, 0
        while node != self.source:
            place = self.next_node[stock][node]
            if checks:
                lost = {}
                for tried in range(place, node if stock else place - 1, -1):  # walking back
                    lost[tried] = generator.binomial(100, outage(node, tried))
                    if lost[tried] <= self.plan.may_lose:
                        break
                failed += lost[place] > self.plan.may_lose
                place = min(lost, key=lost.get)
            delivery *= 1 - outage(node, place) ** (1 + RETRIES)
            node, stock = place, stock - 1
        return delivery, failed


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        plan = plan_route(*(sys.argv[1:] or straight_route(folder, 60)))
    walker = Walker(plan)
    print("relays  forecast  weak hops  unchecked  checked  failed checks")
    for stock in sorted({*range(1, 16), 20, 30, 50, 100, plan.relays}):
        if stock < len(plan.by_relays):
            (unchecked, _), (checked, failed) = (
                np.mean([walker.lay(stock, checks, seed) for seed in range(WALKS)], axis=0)
                for checks in (False, True)
            )
            print(
                f"{stock:6} {plan.by_relays[stock]:9.3f} {plan.weak_hops[stock]:10.2f} "
                f"{unchecked:10.3f} {checked:8.3f} {failed:14.2f}"
            )
