"""The plan for a fit's posterior, which is sampled by Markov chain Monte Carlo (`inference/mcmc`).

Workers run a job in *chunks*, and the plan may follow one *round* of chunks with another. The first chunks search for
the posterior's modes, from one start in each *unit* of work. In every later round, each chunk moves one chain on for a
while. Between rounds, a `Sampler` tunes the chains and decides whether to go on. Each chain has several *walkers*,
which are Markov chains of their own. A *move* is one iteration of them, and the *warm-up* is the burn-in, during which
the proposals are tuned. `total` is the merged results of the chunks so far.

A worker keeps nothing between chunks, so all that it needs travels as named arrays. Those are the sampler, and the
*geometry* from which the density is made. That is the best fit if there is drift (a random walk in transmission), or
else any coordinates that straighten a ridge.
"""

import numpy as np

from epigas.analyses.fits.posterior_result import posterior_fit
from epigas.analyses.plan import Plan, Round, make_cache_key
from epigas.arrays import Floats
from epigas.counts.observations import InlineFit
from epigas.errors import InputError
from epigas.inference.drift_fit.estimate import DriftEstimate
from epigas.inference.drift_fit.search import DriftSearch, drift_search_seconds
from epigas.inference.drift_fit.transport import DriftTransport
from epigas.inference.mcmc.chains import TALLIES_SHAPE, Chain, Tuning
from epigas.inference.mcmc.densities import (
    Density,
    DeterministicDensity,
    DriftDensity,
    PseudoMarginalDensity,
    ReparameterisedDensity,
)
from epigas.inference.mcmc.initialisation import choose_walkers, is_curved, log_importance_weights
from epigas.inference.mcmc.mixture import Mixture
from epigas.inference.mcmc.mode_search import find_modes, mode_with_drift, solves_per_search
from epigas.inference.mcmc.modes import Modes
from epigas.inference.mcmc.particle_count import surviving_states, tune_particles
from epigas.inference.mcmc.priors import Priors
from epigas.inference.mcmc.reparameterisation import RidgeCoordinates
from epigas.inference.mcmc.sampler import CHAINS, FIRST_WINDOW_MOVES, Sampler
from epigas.inference.particle.particle_filter import ParticleFilter
from epigas.inference.problem import FitProblem
from epigas.limits import Limits
from epigas.schema.fits import Fit, PosteriorMethod
from epigas.schema.simulation import Binomial, Exact
from epigas.solvers.progress import Progress
from epigas.summaries.chunks import ChunkResult, Rows, Total, arrays_of, as_rows, with_prefix, without_prefix

# All the numbers here are chosen by judgement. They trade a posterior's time against how thoroughly it is explored.
_BUDGET_SHARE = 0.35  # of the work limit, since the estimates of work are rough
_BASE_STARTS = 12
_STARTS_PER_PARAMETER = 4
_DRIFT_SEARCH_RANGE = 8.0  # a search with drift keeps the parameters within this many prior standard deviations
_CANDIDATES_PER_WALKER = 6  # from which the first states are chosen

# A stochastic model's moves each cost a particle filter, so it has fewer walkers, and fewer independence moves.
_WALKERS_PER_CHAIN = 8
_STOCHASTIC_WALKERS_PER_CHAIN = 4
_FIRST_INDEPENDENCE_MOVES = 7
_STOCHASTIC_FIRST_INDEPENDENCE_MOVES = 3

_FIRST_PARTICLES = 100  # before they are tuned
_FEWEST_AFFORDABLE_MOVES = 200  # the particles are limited so that the budget leaves each walker this many moves
_NOTABLE_PARTICLE_GROWTH = 1.3  # if the particles grow by more than this factor, each likelihood is estimated again

# For the progress report: the chains' share of the job, and a first guess of the moves that make an effective sample.
_CHAINS_SHARE = 0.9
_MOVES_PER_EFFECTIVE_SAMPLE = 10

# In each round, the chains have random streams 0 to CHAINS − 1, and these follow.
_SAMPLER_STREAM = CHAINS
_RESULT_STREAM = CHAINS + 1


class PosteriorPlan(Plan[Fit]):
    """The posterior of a deterministic or a stochastic model, with or without drift."""

    request: InlineFit
    first_round_share = 0.05  # the search for modes, as a share of the job in the progress report

    def __init__(self, request: InlineFit, limits: Limits) -> None:
        assert isinstance(request.method, PosteriorMethod)
        self.request = request
        self.draws = request.method.draws
        self.problem = problem = FitProblem(request, limits)
        self.priors = Priors(problem)
        self.budget_seconds = _BUDGET_SHARE * limits.max_job_seconds
        self.walker_count = CHAINS * (_STOCHASTIC_WALKERS_PER_CHAIN if problem.is_stochastic else _WALKERS_PER_CHAIN)
        self._densities: dict[bytes, Density] = {}

        # The result lists draws under a path, such as "model.r0", for each unknown and each knot of any drift.
        paths = len(self.priors.paths) + (len(problem.drift.times) if problem.drift else 0)
        limits.check("max_output_cells", self.draws * paths, "/method/draws", "Draws × paths", "Ask for fewer draws.")
        if problem.drift:
            self.divide(request.starts or 1, drift_search_seconds(problem), limits, "/drift/every", "Raise it.")
        else:
            starts = request.starts or _BASE_STARTS + _STARTS_PER_PARAMETER * len(request.free)
            seconds = solves_per_search(len(request.free)) * problem.predictor.seconds_per_row
            self.divide(starts, seconds, limits, "/free", "Free fewer, or use fewer starts.")
        self._check_shortest_chains(limits)
        self.identity = make_cache_key(request.model_dump_json())

    def run(self, chunk: int, progress: Progress) -> ChunkResult:
        """Search for modes from this chunk's starts."""
        problem = self.problem
        problem.cancel_with(progress)
        problem.predictor.seconds_spent = 0.0
        progress.units = len(self.units_in(chunk))
        results: ChunkResult = {}
        if problem.drift:
            for unit in self.units_in(chunk):
                results |= with_prefix(str(unit), self._search_with_drift(unit, progress).as_rows())
                progress.advance()
        else:
            modes = find_modes(problem, self.priors, self.units_in(chunk), self.request.seed)
            results |= with_prefix("modes", as_rows(**modes._asdict()))
        return results | {"seconds": Total(np.array([problem.predictor.seconds_spent]))}

    def next_round(self, total: ChunkResult, progress: Progress) -> Round:
        """Start the chains after the search, or review them after a round."""
        if without_prefix("sampler", total):
            sampler = Sampler.from_rows(without_prefix("sampler", total))
            geometry = without_prefix("geometry", total)
            sampler.absorb(without_prefix("chains", total))
            goes_on = self._review(sampler, geometry, progress)
        else:
            sampler, geometry = self._start_chains(total, progress)
            goes_on = True

        carried = with_prefix("sampler", sampler.as_rows()) | with_prefix("geometry", geometry)
        if not goes_on:
            return Round(chunks=0, start_state={}, merged_so_far=carried, progress_range=(1, 1))
        for_workers = with_prefix("sampler", sampler.as_rows(with_samples=False)) | with_prefix("geometry", geometry)
        before, after = (self.first_round_share + _CHAINS_SHARE * share for share in sampler.progress_shares())
        return Round(CHAINS, for_workers, carried, (before, after))

    def run_in_round(self, start_state: ChunkResult, chunk: int, progress: Progress) -> ChunkResult:
        """Move the chain with this chunk's number on by one round."""
        sampler = Sampler.from_rows(without_prefix("sampler", start_state))
        density = self._density(sampler.modes, without_prefix("geometry", start_state), sampler.particles, progress)
        chain = Chain(density, sampler.mixture, sampler.tuning, self._rng(sampler.rounds, chunk))
        walkers = np.split(sampler.walkers, CHAINS)[chunk]
        moves = sampler.moves
        samples = []
        normal_sums = np.zeros_like(sampler.normal_sums)
        progress.units = 1
        for states in chain.advance(walkers, sampler.round_moves, progress.report):
            # A state is kept if its move's number in the window, counted from 1, is a multiple of the thinning.
            first_kept = (-moves - 1) % sampler.thinning
            samples.append(density.as_samples(states[first_kept :: sampler.thinning]))
            normal_sums += states[..., density.normal_columns].sum(axis=(0, 1))
            walkers = states[-1]
            moves += len(states)
        results = {
            "walkers": Rows(walkers),
            "samples": Rows(np.concatenate(samples).swapaxes(0, 1).copy()),
            "tallies": Total(chain.tallies),
            "normal_sums": Total(normal_sums),
            "seconds": Total(np.array([density.seconds_spent])),
        }
        return with_prefix("chains", results)

    def finish(self, total: ChunkResult, progress: Progress) -> Fit:
        sampler = Sampler.from_rows(without_prefix("sampler", total))
        density = self._density(sampler.modes, without_prefix("geometry", total), sampler.particles, progress)
        forecast_filter = None
        if isinstance(density, PseudoMarginalDensity):
            all_series = self.problem.observed_series + self.problem.future_series
            typical_values = self.priors.to_values(sampler.modes.centres)[0]
            forecast_filter = ParticleFilter(self.problem, all_series, density.filter.process, typical_values)
            forecast_filter.progress = progress
        rng = self._rng(sampler.rounds, _RESULT_STREAM)
        return posterior_fit(self.problem, self.priors, sampler, density, forecast_filter, rng)

    def _check_shortest_chains(self, limits: Limits) -> None:
        """Refuse a request if even the search, the first states and the first window would pass the work limit."""
        problem, particles = self.problem, self.request.particles
        if problem.is_stochastic:
            particle_filter = self._make_filter(problem.space.to_values(problem.space.guess))
            most = particle_filter.most_particles
            if particles and particles > most:
                raise InputError("/particles", f"A chain's filter has room for {most:,} particles of this model.")
            seconds_per_state = particle_filter.seconds_per_particle * (particles or _FIRST_PARTICLES)
            pointer, remedy = "/process", "Use fewer particles, or the binomial process."
        else:
            seconds_per_state = problem.predictor.seconds_per_row
            pointer, remedy = "/method", "Fit a smaller model."
        seconds = self.seconds + self.walker_count * (_CANDIDATES_PER_WALKER + FIRST_WINDOW_MOVES) * seconds_per_state
        limits.check("max_job_seconds", seconds, pointer, "The estimated seconds of the shortest chains", remedy)

    def _search_with_drift(self, unit: int, progress: Progress) -> DriftEstimate:
        """Search from one start. Unit 0 starts from the guess, and the others from draws of the prior."""
        space, priors = self.problem.space, self.priors
        limit = np.full(priors.free_count, _DRIFT_SEARCH_RANGE)
        drawn = np.random.default_rng([self.request.seed, unit]).standard_normal(priors.free_count)
        low, high, random_start = space.to_point(priors.to_values(np.vstack([-limit, limit, drawn])))
        search = DriftSearch(self.problem, low, high, priors.scores_at_points)
        return search.run(random_start if unit > 0 else space.guess, progress.report)

    def _modes_and_geometry(self, total: ChunkResult, rng: np.random.Generator) -> tuple[Modes, ChunkResult]:
        """Gather what the searches found, and choose the coordinates in which the chains will move."""
        problem, priors = self.problem, self.priors
        geometry: ChunkResult = {}
        if problem.drift:
            best = DriftEstimate.best_of(total, self.units)
            modes = mode_with_drift(problem, priors, best)
            geometry = best.as_rows()
        else:
            modes = Modes(**arrays_of(without_prefix("modes", total))).distinct()
        if not len(modes.centres):
            raise InputError("/free", "No starting point gave a scenario that could be solved. Give narrower priors.")

        if problem.is_stochastic:
            return modes.widened(), geometry
        if not problem.drift:
            ridge = RidgeCoordinates.through_highest(modes, problem, priors)
            if ridge is not None and is_curved(DeterministicDensity(problem, priors), modes, rng):
                return ridge.convert_modes(modes, problem, priors), as_rows(**ridge._asdict())
        return modes, geometry

    def _start_chains(self, total: ChunkResult, progress: Progress) -> tuple[Sampler, ChunkResult]:
        """Make the first sampler from the searches' results. It also returns the geometry."""
        problem = self.problem
        problem.cancel_with(progress)
        rng = self._rng(0, _SAMPLER_STREAM)
        modes, geometry = self._modes_and_geometry(total, rng)
        density = self._density(modes, geometry, self.request.particles or _FIRST_PARTICLES, progress)
        mixture = Mixture.at_modes(modes)
        walkers = self._first_walkers(density, modes, mixture, rng)

        independence_moves = (
            _STOCHASTIC_FIRST_INDEPENDENCE_MOVES if problem.is_stochastic else _FIRST_INDEPENDENCE_MOVES
        )
        tuning = Tuning(
            independence_moves=independence_moves,
            step_scale=1.0,
            angle=1.0,
            normals_mean=np.zeros(density.normal_count),
        )
        sampler = Sampler(
            wanted_draws=self.draws,
            budget_seconds=self.budget_seconds,
            modes=modes,
            mixture=mixture,
            tuning=tuning,
            walkers=walkers,
            particles=density.particles if isinstance(density, PseudoMarginalDensity) else 0,
            seconds_per_move=density.seconds_spent / _CANDIDATES_PER_WALKER,
            seconds_spent=density.seconds_spent + total["seconds"].values.item(),
            samples=np.zeros((self.walker_count, 0, walkers.shape[1] - density.normal_count)),
            tallies=np.zeros(TALLIES_SHAPE),
            normal_sums=np.zeros(density.normal_count),
        )
        self._retune_particles(sampler, density, rng)
        sampler.seconds_after_goal = (
            sampler.seconds_per_move * _MOVES_PER_EFFECTIVE_SAMPLE * sampler.wanted_ess / self.walker_count
        )
        return sampler, geometry

    def _first_walkers(self, density: Density, modes: Modes, mixture: Mixture, rng: np.random.Generator) -> Floats:
        """Choose the walkers' first states from among the highest mode and some draws of the mixture."""
        candidates = np.vstack([modes.centres[0], mixture.draw(_CANDIDATES_PER_WALKER * self.walker_count, rng)])
        normals = rng.standard_normal((len(candidates), density.normal_count))
        normals[0] = 0  # The mode goes with its best drift.
        if isinstance(density, PseudoMarginalDensity):
            most_particles = self._most_particles(density)
            states = surviving_states(self.problem, self.priors, density, candidates, most_particles, rng)
        else:
            states = density.states(np.hstack([candidates, normals]), rng)
        log_weights = log_importance_weights(density, mixture, candidates, states)
        if not np.isfinite(log_weights).any():
            raise InputError("/free", "No value that was tried could have given these counts. Check the priors.")
        return choose_walkers(states, log_weights, self.walker_count, rng)

    def _review(self, sampler: Sampler, geometry: ChunkResult, progress: Progress) -> bool:
        """Let the sampler review a round, and return whether the chains go on."""
        density = self._density(sampler.modes, geometry, sampler.particles, progress)
        rng = self._rng(sampler.rounds, _SAMPLER_STREAM)
        windows_before = sampler.windows
        goes_on = sampler.review(density, rng)
        if sampler.windows > windows_before:  # A window of the warm-up has ended.
            self._retune_particles(sampler, density, rng)
        return goes_on

    def _retune_particles(self, sampler: Sampler, density: Density, rng: np.random.Generator) -> None:
        """Choose the number of particles afresh, if there is a filter and the request leaves that open."""
        if not isinstance(density, PseudoMarginalDensity) or self.request.particles:
            return
        particles_before = density.particles
        seconds_before = density.seconds_spent
        tune_particles(density, sampler.walkers, self._most_particles(density), rng)
        if density.particles > _NOTABLE_PARTICLE_GROWTH * particles_before:
            # A lucky estimate from the smaller filter would hold a walker for long, so each is estimated again.
            refreshed = density.states(sampler.walkers[:, density.score_columns], rng)
            survives = np.isfinite(refreshed[:, density.log_ratio_column])
            sampler.walkers = np.where(survives[:, None], refreshed, sampler.walkers)
        sampler.particles = density.particles
        sampler.seconds_per_move *= density.particles / particles_before
        sampler.seconds_spent = sampler.seconds_spent + density.seconds_spent - seconds_before

    def _most_particles(self, density: PseudoMarginalDensity) -> int:
        """The number of particles asked for, or else the most that memory and the budget allow."""
        if self.request.particles:
            return self.request.particles
        seconds_per_particle = density.filter.seconds_per_particle * _FEWEST_AFFORDABLE_MOVES * self.walker_count
        affordable = self.budget_seconds / seconds_per_particle
        return max(_FIRST_PARTICLES, int(min(density.filter.most_particles, affordable)))

    def _density(self, modes: Modes, geometry: ChunkResult, particles: int, progress: Progress) -> Density:
        """The posterior's density, with its count of work reset. It is the same in every round, so it is cached."""
        key = modes.centres.tobytes()
        if key not in self._densities:
            self._densities[key] = self._make_density(modes, geometry, particles)
        density = self._densities[key]
        self.problem.predictor.seconds_spent = 0.0
        self.problem.cancel_with(progress)
        if isinstance(density, PseudoMarginalDensity):
            density.particles = particles
            density.filter.seconds_spent = 0.0
            density.filter.progress = progress
        return density

    def _make_density(self, modes: Modes, geometry: ChunkResult, particles: int) -> Density:
        problem, priors = self.problem, self.priors
        if problem.is_stochastic:
            particle_filter = self._make_filter(priors.to_values(modes.centres)[0])
            return PseudoMarginalDensity(problem, priors, particle_filter, particles)
        if problem.drift:
            return DriftDensity(problem, priors, DriftTransport(DriftEstimate.from_rows(geometry).linearised))
        if geometry:
            return ReparameterisedDensity(problem, priors, RidgeCoordinates(**arrays_of(geometry)))
        return DeterministicDensity(problem, priors)

    def _make_filter(self, typical_values: Floats) -> ParticleFilter:
        process = self.request.process
        assert isinstance(process, Exact | Binomial)
        return ParticleFilter(self.problem, self.problem.observed_series, process, typical_values)

    def _rng(self, rounds: int, stream: int) -> np.random.Generator:
        """A stream for one round. The 1 sets it apart from the searches' streams, which the seed and a start name."""
        return np.random.default_rng([self.request.seed, 1, rounds, stream])
