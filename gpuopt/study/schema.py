"""The study file's keys. docs/reference/study.md gives their meanings."""

import re
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    Strict,
    ValidationError,
    WrapValidator,
    model_validator,
)

from gpuopt.formats.table_file import CellOrder
from gpuopt.study.validation import Section
from gpuopt.study.values import (
    Constant,
    Count,
    CountByPeriod,
    Expression,
    FirstDate,
    Label,
    LastDate,
    Number,
    NumberByPeriod,
    PerPeriod,
    Signed,
)
from gpuopt.support.errors import suggest

MOST_PUSHBACKS = 200  # in one mine

Positive = Annotated[Count, Field(ge=1)]
Length = Annotated[Number, Field(gt=0)]
Years = Annotated[Number, Field(ge=0, le=1000)]
_WHOLE_IF_IT_IS = PlainSerializer(lambda value: int(value) if value % 1 == 0 else value)
Span = Annotated[Number, Field(ge=0, le=1e6), _WHOLE_IF_IT_IS]  # in years
Amount = Annotated[Signed, Field(ge=0)]


def _either(forms: str) -> WrapValidator:
    """One fault for a value that has several forms, in place of one for each form."""

    def check(given: Any, validate: Callable[[Any], Any]) -> Any:
        try:
            return validate(given)
        except ValidationError:
            raise ValueError(f"found {given!r:.80}. Write {forms}") from None

    return WrapValidator(check)


Rate = Annotated[Signed, Field(ge=0, le=1), _either("a share from 0 to 1, such as 0.08, or 8% with its sign")]
Angle = Annotated[Number, Field(gt=0, le=90)]
ColumnName = Annotated[str, Strict(), Field(pattern=r"^[^-+.\d]")]
Angles = Annotated[
    Angle | Annotated[dict[Annotated[Number, Field(ge=0, lt=360)], Angle], Field(min_length=1)],
    _either("degrees above 0 and up to 90, or {azimuth: degrees} with azimuths from 0 to below 360"),
]


class Slope(Section):
    angle: Annotated[
        Angles | ColumnName, _either("degrees above 0 and up to 90, {azimuth: degrees}, or a column's name")
    ]
    benches: Positive = 8
    zone: str | None = None
    zones: dict[str, Angles] = Field(default_factory=dict)

    @property
    def walls(self) -> list[Angles]:
        """The angles of the blocks in no listed zone, then those of each zone. A column must have become zones."""
        assert not isinstance(self.angle, str)
        return [self.angle, *self.zones.values()]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.zone) != bool(self.zones):
            raise ValueError("'zone' names a column and 'zones' gives the angles of its values. Write both")
        if self.zone and isinstance(self.angle, str):
            raise ValueError("'angle' names a column, which gives every block its angle. Drop 'zone' and 'zones'")
        return self


class GridOfValues(Section):
    cells: tuple[Positive, Positive, Positive] | None = None
    first: tuple[Number, Number, Number] | None = None


class Indices(Section):
    first: Count = 0
    corner: tuple[Number, Number, Number] = (0, 0, 0)


class Origin(Section):
    """One point of a model in local coordinates, about which it is turned."""

    map: tuple[Number, Number, Number]
    local: tuple[Number, Number, Number] = (0, 0, 0)


class Topography(Section):
    file: str
    layer: Annotated[str | list[str] | None, _either("a layer's name, or a list of them")] = None
    coordinates: tuple[str, str, str] | None = None
    no_data: Annotated[Literal["keep"] | Number | None, _either("the elevation that means none, or keep")] = None
    break_lines: bool = True

    @property
    def layers(self) -> list[str]:
        return [self.layer] if isinstance(self.layer, str) else self.layer or []


class BlockFile(Section):
    blocks: str | None = None
    sheet: str | None = None
    cell_order: CellOrder | None = None
    coordinates: tuple[str, str, str] = ("x", "y", "z")
    origin: Origin | None = None
    indices: Annotated[Indices | Literal[False] | None, BeforeValidator(lambda on: {} if on is True else on)] = None
    z_is_depth: bool = False
    grid: GridOfValues | None = None
    realization_column: str | None = None
    first_realization: Count = 1
    fields: dict[Label, str]

    @model_validator(mode="after")
    def _check_placement(self) -> Self:
        if self.origin and self.indices:
            raise ValueError("'indices' are placed by their 'corner'. Drop 'origin'")
        return self


class JoinedFile(BlockFile):
    blocks: str


class Fill(Section):
    fields: dict[Label, Number | str]
    up_to: Number | None = None


def _gradient(gradient: float) -> float:
    if gradient >= 1:
        raise ValueError(
            f"found {gradient:g}, and it is the rise over the run. Write {gradient / 100:g} for {gradient:g}%, or "
            f"{1 / gradient:.3g} for 1 in {gradient:g}"
        )
    return gradient


Place = tuple[Number, Number]  # x and y on the map


class Ramp(Section):
    width: Length
    gradient: Annotated[Signed, Field(gt=0), AfterValidator(_gradient)]
    radius: Length | None = None
    last_benches: Count = 2
    exit: Annotated[Place | dict[Positive, Place] | None, _either("[x, y], or {pushback: [x, y]}")] = None
    centre_lines: str | None = None
    keep_phases: bool = False

    @property
    def least_radius(self) -> float:
        return self.radius or self.width

    def exit_of(self, pushback: int) -> Place | None:
        return self.exit.get(pushback) if isinstance(self.exit, dict) else self.exit


class Pushbacks(Section):
    count: Annotated[Positive, Field(le=MOST_PUSHBACKS)] | None = None
    column: str | None = None
    blocks: str | None = None
    width: Length | None = None
    benches_per_period: Positive | None = None
    active: Positive | None = None
    min_lead: Count | None = None
    max_lead: Count | None = None
    min_rate: Amount | None = None
    ramp: Ramp | None = None
    face_angle: Angle | None = None
    berm_width: Annotated[Number, Field(ge=0)] | None = None

    @property
    def has_leads(self) -> bool:
        return self.min_lead is not None or self.max_lead is not None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.count and not self.column:
            raise ValueError("give 'count' to have pushbacks designed, or 'column' for your own")
        if self.blocks and not self.column:
            raise ValueError("'blocks' names a file of your own pushbacks. Name their 'column' too")
        if self.max_lead is not None and (self.min_lead or 0) > self.max_lead:
            raise ValueError(f"'min_lead' ({self.min_lead}) is above 'max_lead' ({self.max_lead}). Raise 'max_lead'")
        if (self.face_angle is None) != (self.berm_width is None):
            raise ValueError("toes and crests need both 'face_angle' and 'berm_width'. Add the other")
        if self.ramp and self.ramp.keep_phases and not self.column:
            raise ValueError("'ramp.keep_phases' is for your own phases. Name their 'column', or drop it")
        return self


class Site(Section):
    """The costs of a mine or a plant that do not grow with its tonnage."""

    fixed_cost: PerPeriod | None = None
    idle_cost: PerPeriod | None = None
    closure_cost: PerPeriod | None = None
    open: bool = False  # whether it has begun before period 1, and has not closed


class Area(Section):
    where: Expression | None = None
    cost: PerPeriod
    paid: bool = False


class ResourceClass(Section):
    column: str
    names: dict[str, Label] = Field(default_factory=dict)  # by the column's codes
    barred: list[str] = Field(default_factory=list)


class Dilution(Section):
    share: Rate
    fields: dict[Label, Number] | None = None  # of the rock that dilutes


def _or_just(key: str) -> BeforeValidator:
    """A section may be written as the value of its main key alone."""
    return BeforeValidator(lambda given: given if given is None or isinstance(given, dict) else {key: given})


class Mine(Site, BlockFile):
    synthetic: Literal["porphyry", "porphyry_coarse"] | None = None
    realizations: Positive = 1
    held_out: Annotated[Count | list[Positive], _either("how many more there are, or a list of their numbers")] = 0
    estimate: BlockFile | None = None
    join: list[JoinedFile] = Field(default_factory=list)
    missing: dict[Label, Number | str] = Field(default_factory=dict)
    block_size: tuple[Length, Length, Length] | None = None
    rotation: Annotated[Number, Field(ge=-360, le=360)] = 0
    sub_block_size: tuple[str, str, str] | None = None
    reblock: tuple[Positive, Positive, Positive] = (1, 1, 1)
    ignore_rows: list[Annotated[int, Field(ge=1)]] = Field(default_factory=list)
    fill: Fill | None = None
    topography: Annotated[Topography | None, _or_just("file")] = None
    surveys: list[Annotated[Topography, _or_just("file")]] = Field(default_factory=list)
    mined: str | None = None
    id: str | None = None
    resource_class: Annotated[ResourceClass | None, _or_just("column")] = None
    dilution: Annotated[Dilution | None, _or_just("share")] = None
    ore_loss: Rate = 0
    slope: Slope | None = None
    precedence: str | None = None
    sinking_rate: Annotated[Positive, Field(le=1000)] | None = None
    earliest: str | None = None
    latest: str | None = None
    pushbacks: Pushbacks | None = None
    areas: dict[Label, Area] = Field(default_factory=dict)

    @property
    def has_own_phases(self) -> bool:
        return bool(self.pushbacks and self.pushbacks.column)

    @property
    def ramp(self) -> Ramp | None:
        return self.pushbacks.ramp if self.pushbacks else None

    @property
    def field_names(self) -> list[str]:
        return [name for file in (self, *self.join) for name in file.fields]

    @property
    def held_out_numbers(self) -> list[int]:
        """The realizations that only test a plan, counted from 1."""
        if isinstance(self.held_out, list):
            return self.held_out
        return list(range(self.realizations + 1, self.realizations + self.held_out + 1))

    @property
    def optimized_numbers(self) -> list[int]:
        """The realizations that are optimized on, counted from 1."""
        held_out = set(self.held_out_numbers)
        return [n for n in range(1, self.realizations + len(held_out) + 1) if n not in held_out][: self.realizations]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(self.held_out_numbers)) < len(self.held_out_numbers):
            raise ValueError("'held_out' lists a realization twice. List each once")
        if self.blocks is None and self.synthetic is None:
            raise ValueError("'blocks' is missing. Name the block file")
        if (self.slope and self.precedence) or not (self.slope or self.precedence or self.has_own_phases):
            raise ValueError("give either 'slope' or 'precedence', and not both")
        has_surface = self.topography or self.surveys
        if self.block_size is None and (self.slope or self.grid or self.pushbacks or self.indices or has_surface):
            raise ValueError("'block_size' is missing. Give it as [x, y, z]")
        if self.precedence and (self.sub_block_size or self.fill or self.ignore_rows or self.reblock != (1, 1, 1)):
            raise ValueError(
                "'precedence' names the file's own blocks, so none can be merged, added or ignored. Use 'slope'"
            )
        if self.precedence and has_surface:
            key = "topography" if self.topography else "surveys"
            raise ValueError(f"'precedence' names the file's own blocks, so '{key}' can take none away. Use 'slope'")
        if self.ramp and self.precedence:
            raise ValueError("'pushbacks.ramp' needs the angle of the walls. Use 'slope' in place of 'precedence'")
        if self.sinking_rate and self.precedence:
            raise ValueError("'sinking_rate' needs benches that follow a 'slope'. Use that in place of 'precedence'")
        for name in self.field_names:
            if self.field_names.count(name) > 1:
                raise ValueError(f"two files give the field '{name}'. Keep one")
        keyed: dict[str, Any] = {"missing": self.missing, "fill": self.fill and self.fill.fields}
        keyed |= {"dilution": self.dilution and self.dilution.fields}
        for key, names in (keyed | {"estimate": self.estimate and self.estimate.fields}).items():
            for name in names or ():
                if name not in self.field_names:
                    raise ValueError(f"unknown field '{name}' in '{key}'. {suggest(name, self.field_names)}")
        return self


class Material(Section):
    where: Expression | None = None
    to: Annotated[list[str], Field(min_length=1)]
    clusters: Annotated[Positive | Literal["blocks"], _either("a whole number from 1, or 'blocks'")] = 1
    cluster_on: Annotated[list[Expression], Field(min_length=1)] | None = None

    @property
    def is_per_block(self) -> bool:
        return self.clusters == "blocks"

    @property
    def cluster_count(self) -> int:
        """A material with a destination per block holds one place among the clusters."""
        return 1 if self.clusters == "blocks" else self.clusters


class Lift(Section):
    capacity: Annotated[Signed, Field(gt=0)] | None = None
    cost: PerPeriod


class Location(Site):
    stockpile: bool = False
    waste: bool | None = None
    lifts: list[Lift] = Field(default_factory=list, max_length=30)
    filled: Amount = 0
    overflow_cost: PerPeriod | None = None
    to: list[str] = Field(default_factory=list)
    recovery: dict[str, Expression] = Field(default_factory=dict)
    initial: dict[str, Number] = Field(default_factory=dict)
    ageing: dict[str, Rate] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.stockpile and self.recovery:
            raise ValueError("a stockpile has no 'recovery'. Put a processor after it")
        if self.initial and not self.stockpile:
            raise ValueError("only a stockpile has 'initial' stock. Add 'stockpile: true' or drop it")
        if self.ageing and not self.stockpile:
            raise ValueError("only a stockpile has 'ageing'. Add 'stockpile: true', or write a 'recovery'")
        if self.stockpile and (self.fixed_cost or self.idle_cost or self.closure_cost):
            raise ValueError("a stockpile has no fixed, idle or closure cost. Put a processor after it, with the cost")
        if self.lifts and (self.stockpile or self.to):
            raise ValueError("rock never leaves a dump with 'lifts'. Drop 'stockpile' and 'to', or the lifts")
        if self.filled and not self.lifts:
            raise ValueError("'filled' is what a dump's lifts hold at first. Add 'lifts', or drop it")
        if not all(lift.capacity for lift in self.lifts[:-1]):
            raise ValueError("only the last of the lifts may have no 'capacity'. Give the others theirs")
        if self.overflow_cost and not (self.lifts and self.lifts[-1].capacity):
            raise ValueError("'overflow_cost' is for rock beyond the last lift. Give that a 'capacity', or drop it")
        return self


class Quantity(Section):
    value: Expression
    label: str = ""
    unit: str = ""
    price: PerPeriod | None = None
    min: PerPeriod | None = None
    max: PerPeriod | None = None
    shortage_cost: PerPeriod | None = None
    surplus_cost: PerPeriod | None = None
    hard: bool = False
    yearly: bool | None = None
    only_while: str | None = None
    taxed: bool = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        for limit, cost in (("min", "shortage_cost"), ("max", "surplus_cost")):
            if getattr(self, limit) and not getattr(self, cost) and not self.hard:
                raise ValueError(f"nothing enforces '{limit}'. Add '{cost}' or 'hard: true'")
        if self.only_while and not (self.min or self.max):
            raise ValueError("'only_while' says when a limit applies, and there is none. Add 'min' or 'max'")
        return self


class Owned(Section):
    """Units that were bought before the study begins."""

    units: Positive
    arrival: Annotated[Number, Field(ge=-1000, le=1000)] = 0  # in years from the beginning of period 1
    book_value: Amount = 0
    depreciation: Years = 0


class Capex(Section):
    cost: PerPeriod
    life: Annotated[Span, Field(gt=0)] | None = None
    lead_time: Span = 0
    first: FirstDate = 0
    last: LastDate | None = None
    every: Positive = 1
    min: Count = 0
    max: Count = 1
    once: bool = False
    group: Label | None = None
    required: bool = False
    needs: str | None = None
    initial: CountByPeriod = 0
    owned: list[Owned] = Field(default_factory=list)
    adds: dict[str, NumberByPeriod] = Field(default_factory=dict)
    depreciation: Years | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min > self.max:
            raise ValueError(f"'min' ({self.min}) is above 'max' ({self.max}). Raise 'max'")
        if self.last is not None and self.last < self.first:
            raise ValueError(f"'last' ({self.last}) is before 'first' ({self.first}). Raise 'last'")
        if self.once and self.min:
            raise ValueError("'min' applies to every purchase period, so it cannot go with 'once'. Drop one of them")
        return self


class Tax(Section):
    rate: Annotated[Signed, Field(ge=0, lt=1), _either("a share below 1, such as 0.3, or 30% with its sign")]
    depreciation: Years = 0
    opening_losses: Annotated[Signed, Field(ge=0)] = 0


class ScenarioSample(Section):
    sample: Positive
    seed: Count = 0


class MiningWidth(Section):
    blocks: Annotated[Count, Field(ge=2, le=12)]
    cost: Annotated[Signed, Field(ge=0)]


class Departure(Section):
    plan: str
    cost: PerPeriod


class Past(Section):
    """What went before period 1, in the study that this one is the rest of."""

    periods: Count
    years: Span


class RiskAversion(Section):
    weight: Rate
    worst_share: Annotated[Signed, Field(gt=0, le=1)] = 0.1


class Grade(Section):
    value: Expression
    unit: str = ""


class Presentation(Section):
    currency: str = ""
    period: str = "Period"
    tonnage: str | None = None
    grades: dict[str, Grade] | None = None


class Deterministic(Section):
    """What the deterministic design sees otherwise. None of it changes what a plan's tables mean."""

    discount_rate: Any = None
    risk_discount_rate: Any = None
    constants: dict[str, Any] = Field(default_factory=dict)
    quantities: dict[str, Any] = Field(default_factory=dict)


class Spec(Section):
    """A whole study file."""

    name: str = ""
    doubts: list[str] = Field(default_factory=list)
    periods: Annotated[Positive, Field(le=1000)]
    period_length: PerPeriod | None = None
    first_year: Annotated[Span, Field(ge=1900, lt=2200)] | None = None
    past: Past = Past(periods=0, years=0)
    discount_rate: Rate
    risk_discount_rate: Rate | None = None
    constants: dict[Label, Constant] = Field(default_factory=dict)
    mines: Annotated[dict[Label, Mine], Field(min_length=1)]
    attributes: Annotated[dict[Label, Expression], Field(min_length=1)]
    materials: Annotated[dict[Label, Material], Field(min_length=1)]
    locations: Annotated[dict[Label, Location], Field(min_length=1)]
    quantities: Annotated[dict[Label, Quantity], Field(min_length=1)]
    capex: dict[Label, Capex] = Field(default_factory=dict)
    tax: Tax | None = None
    working_capital: Expression | None = None
    opening_working_capital: Signed = 0
    history: dict[str, Signed] = Field(default_factory=dict)
    departure: Departure | None = None
    mining_width: MiningWidth | None = None
    scenarios: ScenarioSample | None = None
    operation: Literal["fitted", "rule"] = "fitted"
    risk_aversion: RiskAversion | None = None
    design: Literal["stochastic", "deterministic"] = "stochastic"
    deterministic: Deterministic = Deterministic()
    report: Presentation = Presentation()
    minelib: bool = False

    @property
    def tonnage(self) -> str:
        """The attribute by which results are weighed."""
        return self.report.tonnage or next(iter(self.attributes))

    @property
    def weighs_tonnes(self) -> bool:
        """Whether the tonnage is, by its name, a mass of rock. A study may have only a value, or a count."""
        return bool(re.fullmatch(r"((total|rock|dry)_)?(t|ton(ne)?s?|tonnage|mass|toneladas)", self.tonnage.lower()))

    @property
    def has_pushbacks(self) -> bool:
        return any(mine.pushbacks for mine in self.mines.values())

    @property
    def has_ramps(self) -> bool:
        return any(mine.ramp for mine in self.mines.values())

    @property
    def has_rule(self) -> bool:
        return self.operation == "rule"

    @property
    def paths(self) -> int:
        """How many paths each uncertain constant has; 1 if there is none."""
        return max((len(each.paths or ()) for each in self.constants.values()), default=1) or 1

    @property
    def destinations(self) -> list[str]:
        """The locations that mines send to."""
        return [name for name in self.locations if any(name in material.to for material in self.materials.values())]
