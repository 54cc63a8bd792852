"""A fit's derived tables, as Python asks for them. Plots and the report ask through `request`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from inspect import Parameter, signature
from pathlib import Path
from typing import Any, TypeAlias, TypedDict, TypeVar, Unpack

import pandas as pd

from yourcast import settings
from yourcast.data.alignment import GivenTable
from yourcast.messages import YourcastError, listing, suggestion, warn_of
from yourcast.panel import Panel
from yourcast.readers.later_inputs import read_flow, read_population, read_standard
from yourcast.readers.reading import Source
from yourcast.results.catalogue import TABLES, table_name
from yourcast.results.context import Causes, Context
from yourcast.results.difference import Difference, for_pairing
from yourcast.results.evaluator import DerivedTable, tabulate
from yourcast.results.fit_results import FitResults
from yourcast.results.life.old_ages import Law
from yourcast.results.population.people import PROJECTED
from yourcast.results.schedules import AgeRange, Labels
from yourcast.results.tables.actuarial import Timing
from yourcast.results.tables.cells import Forecast
from yourcast.results.tables.standardised_rates import STANDARDS, Standard

Over: TypeAlias = str | Sequence[str]
Method = TypeVar("Method", bound=Callable[..., Any])


class TableOptions(TypedDict, total=False):
    """The arguments that every table takes, as `Fit` describes them."""

    area: Labels
    sex: Labels
    coherent: Causes
    sum_causes: Causes
    exposure: Source | Panel | None
    births: Source | float | None
    migration: Source | float | None
    draws: int | None
    seed: int


def _with_options(without: str = "", **defaults: object) -> Callable[[Method], Method]:
    """Spell the `TableOptions` out in a method's signature, where all its defaults stand once."""
    defaults = {"coherent": False, "sum_causes": False, "seed": 0, **defaults}

    def spelled_out(method: Method) -> Method:
        *own, _ = signature(method).parameters.values()
        options = [
            Parameter(name, Parameter.KEYWORD_ONLY, default=defaults.get(name), annotation=kind)
            for name, kind in TableOptions.__annotations__.items()
            if name != without
        ]
        vars(method)["__signature__"] = signature(method).replace(parameters=[*own, *options])
        return method

    return spelled_out


@dataclass(frozen=True, eq=False, repr=False)
class TableMethods:
    _results: FitResults

    @_with_options()
    def forecast(
        self, *, cause: Labels = None, ages: AgeRange = None, **options: Unpack[TableOptions]
    ) -> pd.DataFrame:
        """A row for each cell, in fitted and future years: the contents of forecast.csv.

        With ``exposure``, the deaths are those of that population.

        Returns:
            A row for each area, sex, cause, age and year. It has the observed ``deaths`` and
            ``exposure``, the ``log_rate`` and ``log_rate_sd``, the ``rate`` and the
            ``expected_deaths``, and intervals such as ``rate_lower_80`` and ``deaths_upper_95``.

        Examples:
            >>> fit = yc.RandomWalk().fit(yc.denmark(age_width=10), to=2030)
            >>> print(fit.forecast().year.max())
            2030
        """
        return self._table("forecast", locals())

    @_with_options()
    def life_table(
        self,
        *,
        cohort: bool = False,
        close: Law | None = None,
        single_ages: bool = False,
        without: Labels = None,
        **options: Unpack[TableOptions],
    ) -> pd.DataFrame:
        """Life tables of all deaths: ``mx, qx, ax, lx, dx, Lx, Tx, ex``, and intervals for ``ex``.

        Args:
            cohort: Follows people born in one year, in place of taking the rates of one year.
                ``ex`` is blank where over 1% of those alive would outlive the forecast.
            close: Replaces the last age group, and any from 95, by this law in single ages to 110.
                Otherwise the last group is taken to be open, and is closed by ``1/mx``. In forecast
                years its ``mx`` is kept within what the mortality of the oldest ages allows, and
                the table's ``attrs["notes"]`` say where.
            single_ages: Splits the age groups smoothly into single ages up to 110. The survivors
                at the bounds of each group stay as they are, and so does ``ex`` in the open group.
            without: A cause, or a list, to remove. Risks are taken to be independent, so the rates
                of the other causes stay as they are. A total is not removed along with its parts.

        Returns:
            A row for each population, year (or ``cohort``) and age. It has the columns above, the
            intervals ``ex_lower_80`` to ``ex_upper_95``, and ``observed_ex`` from the raw rates.
            ``without`` adds ``gain``, the rise in ``ex`` over the full table, and its intervals.

        Examples:
            >>> fit = yc.RandomWalk().fit(yc.denmark(age_width=5), to=2020)
            >>> table = fit.life_table(single_ages=True, sex="female", draws=0)
            >>> print(round(table.query("year == 2020 and age == 67").qx.item(), 2))
            0.01
        """
        return self._table("life_table", locals())

    @_with_options()
    def life_expectancy(
        self,
        age: int | Sequence[int] | None = None,
        *,
        cohort: bool = False,
        close: Law | None = None,
        single_ages: bool = False,
        without: Labels = None,
        **options: Unpack[TableOptions],
    ) -> pd.DataFrame:
        """The years left to live at some ages, by default the youngest, with intervals.

        The other arguments are those of `life_table`. An age that starts no age group needs
        ``single_ages=True``.

        Returns:
            A row for each population, year (or ``cohort``) and age, with ``life_expectancy``, its
            intervals ``life_expectancy_lower_80`` to ``life_expectancy_upper_95``, and the
            ``observed`` value. ``without`` adds ``gain`` and its intervals.

        Examples:
            >>> fit = yc.RandomWalk().fit(yc.denmark(age_width=5), to=2020)
            >>> table = fit.life_expectancy(67, single_ages=True, sex="female", draws=0)
            >>> print(table.life_expectancy.iloc[-1].round(1))
            19.2
        """
        return self._table("life_expectancy", locals())

    @_with_options()
    def qx(
        self,
        *,
        cohort: bool = False,
        quantile: float | None = None,
        close: Law | None = None,
        **options: Unpack[TableOptions],
    ) -> pd.DataFrame:
        """The chance of dying within a year, at each single age, as a matrix.

        It is the column ``qx`` of ``life_table(single_ages=True)``, and the arguments are the same.
        ``quantile`` gives each cell at that probability of its draws, in place of the estimate. A
        low one, such as 0.05, is prudent for annuities, and a high one for life insurance.

        Returns:
            A row for each age, and a column for each year or, with ``cohort``, each year of birth.
            With several populations, the rows are indexed by area, sex and age. The last age is
            open, so its chance is 1. A cohort is blank before the data and after the forecast.

        Examples:
            >>> fit = yc.RandomWalk().fit(yc.denmark(age_width=5), to=2020)
            >>> print(fit.qx(sex="male").loc[80, 2020].round(2))
            0.06
        """
        return self._table("qx", locals())

    @_with_options()
    def annuity(
        self,
        age: int | Sequence[int] = 65,
        *,
        interest: float = 0.03,
        cohort: bool = True,
        deferred: int = 0,
        term: int | None = None,
        timing: Timing = "advance",
        frequency: int = 1,
        close: Law | None = None,
        **options: Unpack[TableOptions],
    ) -> pd.DataFrame:
        """The expected present value of 1 a year for life, by year of purchase, with intervals.

        It comes from ``life_table(single_ages=True)``, which explains ``close``.

        Args:
            age: The exact age at purchase, or a list of ages.
            interest: The effective yearly rate of interest, such as 0.03 for 3%.
            cohort: Follows the buyer through the forecast. The value is blank where the forecast
                ends too soon. With False, the rates of the year of purchase hold for life.
            deferred: The years from purchase until payments begin.
            term: The most years for which payments are made. By default there is no limit.
            timing: Whether each payment is made in ``"advance"`` or in ``"arrears"``, or payment
                is ``"continuous"``.
            frequency: The number of equal payments in a year, such as 12.

        Returns:
            A row for each population, ``year`` of purchase and age, with ``annuity`` and its
            intervals ``annuity_lower_80`` to ``annuity_upper_95``. With ``cohort``, the column of
            that name has the year of birth.

        Examples:
            >>> fit = yc.RandomWalk().fit(yc.denmark(age_width=5), to=2060)
            >>> table = fit.annuity(65, interest=0.03, frequency=12, sex="female", draws=0)
            >>> print(round(table.query("year == 2013").annuity.item(), 1))
            15.2
        """
        return self._table("annuity", locals())

    @_with_options()
    def standardised_rates(
        self,
        standard: Standard | Source = "who",
        *,
        cause: Labels = None,
        ages: AgeRange = None,
        **options: Unpack[TableOptions],
    ) -> pd.DataFrame:
        """Age-standardised deaths per 100,000 for each population and year, with intervals.

        Args:
            standard: ``"who"``, ``"segi"``, ``"european"`` (2013), ``{age: people}`` by the lower
                bounds of age groups, or a table or file of ``age`` and ``population``.

        Returns:
            A row for each population and year, with ``from_age``, the first age counted, the
            ``observed`` rate, the model's ``standardised_rate``, and its intervals from
            ``standardised_rate_lower_80`` to ``standardised_rate_upper_95``.

        Examples:
            >>> fit = yc.LeeCarter().fit(yc.denmark(age_width=10))
            >>> table = fit.standardised_rates("european", sex="female", draws=0)
            >>> print(table.set_index("year").observed[2012].round())
            936.0
        """
        return self._table("standardised_rates", locals())

    @_with_options()
    def total_deaths(
        self,
        over: Over = "age",
        *,
        years: tuple[int, int] | None = None,
        cumulative: bool = False,
        cause: Labels = None,
        ages: AgeRange = None,
        **options: Unpack[TableOptions],
    ) -> pd.DataFrame:
        """Observed and expected deaths in each year, summed, with predictive intervals.

        Args:
            over: What to sum over: any of ``"age"``, ``"area"``, ``"sex"``, ``"cause"`` and
                ``"year"``. Each death counts once. Areas and sexes are added up even if the fit
                has their total, whereas the sum over causes is the forecast of all, if it has that.
            years: The first and last year. By default every one or, to add up, those forecast.
            cumulative: Sums each year with those before it, and gives the intervals of that sum.

        Returns:
            A row for each year and each label that is not summed over, with the observed
            ``deaths``, ``expected_deaths``, and ``deaths_lower_80`` to ``deaths_upper_95``. Years
            with no population have no row. A sum over years has ``from_year`` and ``year``.

        Examples:
            >>> fit = yc.LeeCarter().fit(yc.denmark(age_width=5), to=2040)
            >>> table = fit.total_deaths(["age", "sex"], exposure="projected", draws=0)
            >>> print(table.expected_deaths.iloc[-1].round(-3))
            69000.0
        """
        return self._table("total_deaths", locals())

    @_with_options()
    def excess_deaths(
        self,
        over: Over = "age",
        *,
        years: tuple[int, int] | None = None,
        cumulative: bool = False,
        cause: Labels = None,
        ages: AgeRange = None,
        **options: Unpack[TableOptions],
    ) -> pd.DataFrame:
        """Deaths observed after the fitted years, less those that were forecast for them.

        Fit with ``through`` set to the last year before those that you want to judge. Only cells
        that were both observed and forecast are counted, on either side.

        The arguments are as for `total_deaths`.

        Returns:
            The table of `total_deaths` for the observed years after ``through``, with two more
            measures: ``excess_deaths``, and ``excess_percent`` of the expected deaths. Each has
            predictive intervals in columns that end in ``_lower_80`` to ``_upper_95``.

        Examples:
            >>> fit = yc.LeeCarter().fit(yc.denmark(age_width=10), through=2009, to=2012)
            >>> table = fit.excess_deaths(["age", "sex"], cumulative=True, draws=0)
            >>> print(table.excess_percent.round().tolist())
            [-3.0, -5.0, -6.0]
        """
        return self._table("excess_deaths", locals())

    @_with_options(exposure=PROJECTED)
    def population(
        self, over: Over = (), *, ages: AgeRange = None, **options: Unpack[TableOptions]
    ) -> pd.DataFrame:
        """The population, carried forward by cohort under each draw of all-cause mortality.

        It is the one that ``exposure="projected"`` uses. Years for which the data have a
        population keep it.

        Args:
            over: What to sum over: any of ``"age"``, ``"area"`` and ``"sex"``.

        Returns:
            A row for each area, sex, age and year that is not summed over, with the mean
            ``population`` of the year or period. Projected years have ``population_lower_80`` to
            ``population_upper_95``.

        Examples:
            >>> fit = yc.LeeCarter().fit(yc.denmark(age_width=5), to=2040)
            >>> table = fit.population(["age", "sex"], ages=(80, None), migration=0, draws=0)
            >>> print(table.population.iloc[-1].round(-4))
            450000.0
        """
        return self._table("population", locals())

    @_with_options()
    def change_in_deaths(
        self,
        years: tuple[int, int] | None = None,
        *,
        cause: Labels = None,
        ages: AgeRange = None,
        **options: Unpack[TableOptions],
    ) -> pd.DataFrame:
        """Split the change in expected deaths between two years into growth, ageing and rates.

        The method is Das Gupta's, which favours no order of the three. They add up to the total
        exactly, in the estimate and in every draw.

        Args:
            years: The two years, by default the last fitted and the last forecast.

        Returns:
            Four rows for each population, whose ``part`` is ``growth`` (in its size), ``ageing``
            (the change in its age structure), ``rates`` or ``total``. Each has the ``change`` in
            deaths from ``from_year`` to ``year``, and ``change_lower_80`` to ``change_upper_95``.

        Examples:
            >>> fit = yc.LeeCarter().fit(yc.denmark(age_width=5), to=2040)
            >>> table = fit.change_in_deaths((2012, 2040), exposure="projected", sex="male")
            >>> print(table.set_index("part").change.round(-3).to_dict())
            {'growth': 2000.0, 'ageing': 15000.0, 'rates': -10000.0, 'total': 8000.0}
        """
        return self._table("change_in_deaths", locals())

    @_with_options()
    def change_in_life_expectancy(
        self,
        years: int | Sequence[int] | None,
        *,
        over: Over = (),
        close: Law | None = None,
        cause: Labels = None,
        **options: Unpack[TableOptions],
    ) -> pd.DataFrame:
        """Split a change or a gap in life expectancy by age and cause.

        The parts add up to the second life expectancy less the first, as `life_expectancy` gives
        them at the youngest age. They do so in the estimate and in every draw.

        Args:
            years: Two years, as in ``(2000, 2040)``. For a gap, give one year, with either two
                sexes, as in ``sex=("male", "female")``, or two areas.
            over: What to sum over: ``"age"``, ``"cause"`` or both.
            cause: The causes that get rows of their own. By default, every one that is not part of
                another. What they leave of all deaths is in the rows of ``remaining causes``.
            close: As for `life_table`.

        Returns:
            A row for each area, sex, cause and age group, with its ``contribution`` in years, and
            intervals from ``contribution_lower_80`` to ``contribution_upper_95``. The columns
            ``area``, ``sex`` and ``year`` name the second of the two that are compared, and
            ``from_year``, ``from_sex`` or ``from_area`` names the first.

        Examples:
            >>> fit = yc.LeeCarter().fit(yc.denmark(age_width=10))
            >>> gap = fit.change_in_life_expectancy(2012, sex=("male", "female"), draws=0)
            >>> print(gap.contribution.sum().round(1), gap.age[gap.contribution.idxmax()])
            3.7 70
        """
        return self._table("change_in_life_expectancy", locals())

    @_with_options()
    def chance_of_dying(
        self,
        ages: tuple[int, int] = (30, 69),
        *,
        cause: Labels = None,
        **options: Unpack[TableOptions],
    ) -> pd.DataFrame:
        """The chance of dying between two exact ages, from some causes together.

        As in the UN's indicator 3.4.1, it comes from the rates of those causes alone, as if no one
        died of anything else.

        Args:
            ages: The first and the last age counted. The default, ``(30, 69)``, is the chance that
                someone who has just turned 30 dies before turning 70.
            cause: The causes whose rates are added up. By default, all deaths in the fit. A total
                is never added to its parts.

        Returns:
            A row for each area, sex and year, with the ``observed`` chance, the model's
            ``chance_of_dying``, and its intervals from ``chance_of_dying_lower_80`` to
            ``chance_of_dying_upper_95``. Each is between 0 and 1. Several causes have the label
            ``sum of causes``.

        Examples:
            >>> fit = yc.LeeCarter().fit(yc.denmark(age_width=10))
            >>> table = fit.chance_of_dying(sex="male", draws=0).set_index("year")
            >>> print(table.observed[[1974, 2012]].round(2).tolist())
            [0.35, 0.21]
        """
        return self._table("chance_of_dying", locals())

    @_with_options()
    def years_of_life_lost(
        self,
        over: Over = "age",
        *,
        years: tuple[int, int] | None = None,
        cumulative: bool = False,
        cause: Labels = None,
        ages: AgeRange = None,
        limit: int | None = None,
        standard: Mapping[int, float] | Source | None = None,
        close: Law | None = None,
        **options: Unpack[TableOptions],
    ) -> pd.DataFrame:
        """Years of life lost in each population and year, as a number and per 100,000 people.

        By default, a death loses the life expectancy that remained at that age, in the life table
        of all deaths for the same area, sex and year.

        Args:
            limit: Counts the years before this birthday instead, as in ``limit=75``. The rate is
                then per 100,000 people below that age.
            standard: Uses your own life table instead, as ``{exact age: years left}``, or as a
                table or file of ``age`` and ``ex``. Later deaths lose as much as at its last age.

        The other arguments are as for `total_deaths` and `life_table`, but causes are not summed.

        Returns:
            A row for each population and year whose exposure is known. The number is in
            ``observed`` and ``years_of_life_lost``, and the rate in ``observed_per_100000`` and
            ``years_lost_per_100000``. The second of each pair is the model's expected value, and
            has intervals in columns that end in ``_lower_80`` to ``_upper_95``.

        Examples:
            >>> fit = yc.LeeCarter().fit(yc.denmark(age_width=10), through=2010, to=2012)
            >>> table = fit.years_of_life_lost(limit=70, sex="male", draws=0).set_index("year")
            >>> print(table.observed_per_100000[2012].round())
            4382.0
        """
        return self._table("years_of_life_lost", locals())

    @_with_options(without="draws")
    def draws(
        self,
        n: int = 1000,
        *,
        cause: Labels = None,
        ages: AgeRange = None,
        **options: Unpack[TableOptions],
    ) -> pd.DataFrame:
        """Joint sample paths of expected log mortality: a column for each, and `forecast`'s rows.

        Within a column, ages, years and linked areas vary together as the posterior says.

        Returns:
            A row for each cell, indexed by area, sex, cause, age and year, and a column for each
            draw.

        Examples:
            >>> fit = yc.RandomWalk().fit(yc.denmark(age_width=10), to=2030)
            >>> fit.draws(5).shape == (len(fit.forecast()), 5)
            True
        """
        given: dict[str, Any] = {"cause": cause, "ages": ages, **options}
        if given.setdefault("draws", count := settings.count("n", n, least=1)) != count:
            raise YourcastError("The number of draws is n here.\nWrite fit.draws(100).")
        table, context = request(self._results, "forecast", given)
        assert isinstance(table, Forecast)
        result = table.draws(context)
        warn_of(result.notes)
        return result.frame

    def difference(
        self, baseline: "TableMethods", of: str = "life_expectancy", **options: Any
    ) -> pd.DataFrame:
        """This fit less another, with intervals from paired draws.

        Both fits take the same random numbers, so the uncertainty that they share cancels. The
        difference that a `scenario` makes shows association, not cause.

        Args:
            baseline: The fit from which `scenario` or `given` made this one, or another made so.
            of: The name of any method that gives a table, or ``"rates"`` for each cell. Deaths
                are the expected ones, without the noise of counting.
            options: The arguments of that method.

        Returns:
            The rows of that table. Their columns are this fit's value, such as ``life_expectancy``
            or ``expected_deaths``, the ``baseline``'s, their ``difference``, and
            ``difference_lower_80`` and so on. A second value, such as ``gain``, has the columns
            ``gain_baseline`` and ``gain_difference``.

        Examples:
            >>> fit = yc.RandomWalk().fit(yc.denmark(age_width=10), to=2060)
            >>> belief = yc.Belief("life_expectancy", sex="female", year=2060, mean=90, sd=1)
            >>> table = fit.given(belief).difference(fit, sex="male", draws=100)
            >>> print(table.difference_upper_95.abs().max())
            0.0
        """
        name = table_name("of", of)
        if not isinstance(baseline, TableMethods):
            raise YourcastError(
                f"difference needs a fit to compare with, not a {type(baseline).__name__}.\n"
                'Write changed.difference(fit, of="life_expectancy").'
            )
        table, context = request(for_pairing(self._results), name, options)
        draws, seed = context.sampling.draws, options.get("seed", 0)
        other = Context.of(for_pairing(baseline._results), draws, seed)
        other = replace(context, fit=other.fit, sampling=other.sampling, fitted=other.fitted)
        result = tabulate(Difference(table=table, baseline=other), context)
        warn_of(result.notes)
        return result.frame

    def _table(self, name: str, arguments: Mapping[str, Any]) -> pd.DataFrame:
        """``arguments`` are the locals of the method with that name."""
        own = {key: value for key, value in arguments.items() if key not in ("self", "options")}
        result = tabulate(*request(self._results, name, own | arguments["options"]))
        warn_of(result.notes, stacklevel=4)
        return result.frame


def parameters(name: str) -> dict[str, Any]:
    """Those of a table's method, with their defaults."""
    _, *own = signature(getattr(TableMethods, name)).parameters.values()
    return {parameter.name: parameter.default for parameter in own}


def request(
    source: FitResults | Context, name: str, given: Mapping[str, Any]
) -> tuple[DerivedTable, Context]:
    """A table and its context, from arguments of its method.

    If the ``source`` is a context, its draws are shared.
    """
    defaults = parameters(name)
    for key in given.keys() - defaults.keys():
        raise YourcastError(
            f"The table {name} has no argument {key!r}. {suggestion(key, defaults)}"
        )
    arguments = read_inputs({**defaults, **given}, of_people=name != "years_of_life_lost")
    for key in (key for key, value in arguments.items() if value is Parameter.empty):
        raise YourcastError(f"The table {name} needs the argument {key}.\nAdd it.")
    draws, seed = arguments.pop("draws"), arguments.pop("seed")
    context = source if isinstance(source, Context) else Context.of(source, draws, seed)
    options = {f.name: arguments.pop(f.name) for f in fields(Context) if f.name in arguments}
    return TABLES[name](**arguments), context.with_options(**options)


def read_inputs(arguments: Mapping[str, Any], of_people: bool = True) -> dict[str, Any]:
    """With each table or file among them read, if it has not been."""
    read = dict(arguments)
    for name, value in arguments.items():
        word = value if isinstance(value, str) else None
        if value is None or isinstance(value, GivenTable):
            continue
        if name == "exposure" and word != PROJECTED:
            read[name] = read_population(value)
        elif name in ("births", "migration"):
            read[name] = read_flow(name, value)
        elif name == "standard" and not (of_people and word in STANDARDS):
            if word is not None and not Path(word).expanduser().is_file():
                others = f", or one of {listing(STANDARDS)}. {suggestion(word, STANDARDS)}"
                raise YourcastError(
                    f"The standard '{word}' is not a file.\n"
                    f"Name a table by age{others if of_people else '.'}"
                )
            read[name] = read_standard(value, of_people)
    return read
