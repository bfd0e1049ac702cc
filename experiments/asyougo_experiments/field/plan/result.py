"""A planned chain, and how well it should work."""

from dataclasses import asdict, dataclass, field

from asyougo_experiments.field.plan import waypoints
from asyougo_experiments.field.plan.land import Land
from asyougo_experiments.field.plan.route import Route
from asyougo_gym import Scenario

FORECAST = (
    "This is a forecast from diffraction over bare earth, with no trees or buildings, and a "
    "site's hops tend to be weak together. Measure each hop when you lay it."
)


@dataclass(frozen=True)
class Node:
    """Where the sink, a relay or the source stands.

    Attributes:
        along_m: Metres along the track from its start, measured on the level.
        lat: Latitude in degrees, on WGS 84.
        lon: Longitude in degrees, on WGS 84.
        elevation_m: Of the land there, from the elevation file.
        mast_m: Its antenna's height above that.
    """

    along_m: float
    lat: float
    lon: float
    elevation_m: float
    mast_m: float = 2.0


@dataclass(frozen=True)
class Hop:
    """The link between two successive nodes.

    Attributes:
        length_m: The straight, level distance between them.
        delivery: The expected share of packets that cross it, with the retries.
        signal_dbm: The median of the forecast of its mean signal at full power. This and the next
            two are None if the hop crosses unknown land.
        signal_low_dbm: The 5% point of that forecast.
        signal_high_dbm: Its 95% point.
        blocked: Whether the mapped land rises above the straight line between the antennas.
    """

    length_m: float
    delivery: float
    signal_dbm: float | None = None
    signal_low_dbm: float | None = None
    signal_high_dbm: float | None = None
    blocked: bool = False


@dataclass(frozen=True)
class Gap:
    """A stretch from which a radio held at 1.5 m delivers under half its packets to every node.

    Attributes:
        from_m: Where it begins, in metres along the track from its start.
        to_m: Where it ends, which is further along.
    """

    from_m: float
    to_m: float


@dataclass(frozen=True, eq=False)
class Plan:
    """The result of `plan_route`: a chain of relays, and how well it should work.

    Attributes:
        length_m: The route's length from the sink to the source, measured on the level.
        nodes: From the sink to the source, both included.
        hops: From the sink's onwards. There is one fewer than there are nodes.
        delivery: The chain's expected share of packets, end to end.
        target: The delivery that was asked for.
        by_relays: Item `n` is the best delivery with at most `n` relays. It is 0 if those are too
            few for the places that must have one.
        warnings: What to know before relying on the plan. The last says that it is a forecast.
        scenario: The radio and its path loss.
        weak_hops: Item `n` is how many hops of that chain are expected to fail the check on the
            ground, or None if there is no such chain.
        may_lose: The check: the most packets of 100, sent with no retries, that a hop may lose.
        gaps: The stretches of the route that are out of every node's reach.
    """

    length_m: float
    nodes: list[Node]
    hops: list[Hop]
    delivery: float
    target: float
    by_relays: list[float]
    warnings: list[str]
    scenario: Scenario
    _route: Route = field(repr=False)
    _land: Land = field(repr=False)
    weak_hops: list[float | None] = field(default_factory=list)
    may_lose: int = 0
    gaps: list[Gap] = field(default_factory=list)

    @property
    def relays(self) -> int:
        """How many relays the chain has, without the sink and the source."""
        return len(self.nodes) - 2

    @property
    def met(self) -> bool:
        """Whether the chain's delivery meets the target."""
        return self.delivery >= self.target

    @property
    def weakest_hop(self) -> int:
        """The number, from 1, of the hop that delivers least."""
        deliveries = [hop.delivery for hop in self.hops]
        return 1 + deliveries.index(min(deliveries))

    @property
    def covered(self) -> float:
        """The share of the route that is in no gap."""
        return max(1 - sum(gap.to_m - gap.from_m for gap in self.gaps) / self.length_m, 0.0)

    def gpx(self) -> str:
        """The text of a GPX file with a waypoint for each node, for a phone or a GPS receiver."""
        return waypoints.gpx(self._waypoints(), FORECAST)

    def kml(self) -> str:
        """The text of a KML file with a placemark for each node."""
        return waypoints.kml(self._waypoints(), FORECAST)

    def geojson(self) -> str:
        """The text of a GeoJSON file with a point for each node, and the hop to it."""
        return waypoints.geojson(self._waypoints())

    def csv(self) -> str:
        """The text of a CSV file with a row for each node, and the hop to it."""
        return waypoints.csv(self._waypoints())

    def _waypoints(self) -> list[waypoints.Waypoint]:
        points = []
        for name, node, hop in zip(node_names(self), self.nodes, [None, *self.hops], strict=True):
            note = f"{node.along_m:.0f} m along the track, on a mast of {node.mast_m:g} m."
            of_hop = dict.fromkeys(asdict(self.hops[0]))
            if hop:
                of_hop = asdict(hop)
                signal = "" if hop.signal_dbm is None else f" and {hop.signal_dbm:.0f} dBm"
                note += (
                    f" The hop to here is {hop.length_m:.0f} m, with a forecast delivery of "
                    f"{percent(hop.delivery)}{signal}. Measure it: it may lose {self.may_lose} "
                    "packets of 100."
                )
            columns = asdict(node) | {f"hop_{key}": value for key, value in of_hop.items()}
            points.append(waypoints.Waypoint(name, note, columns))
        return points


def node_names(plan: Plan) -> list[str]:
    return ["Sink", *(f"Relay {number}" for number in range(1, plan.relays + 1)), "Source"]


def percent(delivery: float) -> str:
    """Rounded down, so that a chain never seems to meet a target that it misses, or to be sure."""
    tenths = min(int(delivery * 1000), 999)
    return f"{tenths / 10:.1f}%"
