"""A fit for its posterior. The first chunks search for its peaks. Then each round moves every chain on for a while."""

import math

import numpy as np

from epigas.analyses.fits.posterior_result import posterior_fit
from epigas.analyses.plan import Plan, Round, make_cache_key
from epigas.arrays import Floats
from epigas.counts.observations import InlineFit
from epigas.errors import InputError
from epigas.inference.drift_fit.drift_search import DriftSearch, Found, search_seconds
from epigas.inference.drift_fit.steering import Steering
from epigas.inference.mcmc.chains import Chain, Tuning
from epigas.inference.mcmc.densities import Density, Filtered, Solved, Steered, Straightened
from epigas.inference.mcmc.mixture import Mixture
from epigas.inference.mcmc.modes import Modes, find_modes, modes_with_drift, search_solves
from epigas.inference.mcmc.particle_count import first_states, tuned_particles
from epigas.inference.mcmc.priors import Priors
from epigas.inference.mcmc.ridge import Ridge
from epigas.inference.mcmc.sampler import CHAINS, FIRST_WINDOW, Sampler
from epigas.inference.particle.particle_filter import ParticleFilter
from epigas.inference.problem import FitProblem
from epigas.limits import Limits
from epigas.schema.fits import Fit, PosteriorMethod
from epigas.schema.simulation import Binomial, Deterministic, Exact
from epigas.solvers.progress import Progress
from epigas.summaries.chunks import ChunkResult, Rows, Total, arrays_of, as_rows, with_prefix, without_prefix

_BUDGET = 0.35  # of the work limit, since the estimates of work are rough
_CANDIDATES = 6  # for each walker's first state
_SEARCHED = 8.0  # the priors' scores within which a drift is searched for
_PARTICLES = 100  # before they are tuned


class PosteriorPlan(Plan[Fit]):
    request: InlineFit
    first_round_share = 0.05

    def __init__(self, request: InlineFit, limits: Limits) -> None:
        assert isinstance(request.method, PosteriorMethod)
        self.request, self.draws, self.problem = request, request.method.draws, FitProblem(request, limits)
        problem, drift, free = self.problem, self.problem.drift, len(request.free)
        self.priors, self.budget = Priors(problem, request.free), _BUDGET * limits.max_job_seconds
        paths = len(self.priors.paths) + (len(drift.times) if drift else 0)
        limits.check("max_output_cells", self.draws * paths, "/method/draws", "Draws × paths", "Ask for fewer draws.")
        self.random = not isinstance(request.process, Deterministic)
        self.walkers = CHAINS * (4 if self.random else 8)
        self._densities: dict[bytes, Density] = {}
        if drift:
            self.divide(request.starts or 1, search_seconds(problem), limits, "/drift/every", "Raise it.")
        else:
            seconds = search_solves(free) * problem.predict.seconds
            self.divide(request.starts or 12 + 4 * free, seconds, limits, "/free", "Free fewer, or use fewer starts.")
        each = problem.predict.seconds
        if self.random:
            particle_filter = self._filter(problem.space.values(problem.space.guess))
            if (request.particles or 0) > particle_filter.most_particles:
                most = particle_filter.most_particles
                raise InputError("/particles", f"A chain's filter has room for {most:,} particles of this model.")
            each = particle_filter.seconds * (request.particles or _PARTICLES)
        least = self.seconds + self.walkers * (_CANDIDATES + FIRST_WINDOW) * each
        remedy = "Use fewer particles, or the binomial process." if self.random else "Fit a smaller model."
        pointer = "/process" if self.random else "/method"
        limits.check("max_job_seconds", least, pointer, "The estimated seconds of the shortest chains", remedy)
        self.identity = make_cache_key(request.model_dump_json())

    def run(self, chunk: int, progress: Progress) -> ChunkResult:
        problem, priors, seed = self.problem, self.priors, self.request.seed
        problem.watch(progress)
        problem.predict.spent, progress.units, total = 0.0, len(self.units_in(chunk)), {}
        if problem.drift is None:
            total = with_prefix("modes", as_rows(**find_modes(problem, priors, self.units_in(chunk), seed)._asdict()))
        for unit in self.units_in(chunk) if problem.drift else ():
            drawn = np.random.default_rng([seed, unit]).standard_normal((1, priors.free))
            low, high, start = problem.space.point(
                priors.values(np.vstack([0 * drawn - _SEARCHED, 0 * drawn + _SEARCHED, drawn]))
            )
            search = DriftSearch(problem, low, high, lambda points: priors.scores(problem.space.values(points)))
            total |= with_prefix(
                str(unit), search.run(start if unit else problem.space.guess, progress.report).as_rows()
            )
            progress.advance()
        return total | {"spent": Total(np.array([problem.predict.spent]))}

    def next_round(self, total: ChunkResult, progress: Progress) -> Round:
        if without_prefix("sampler", total):
            sampler, found = Sampler.of(without_prefix("sampler", total)), without_prefix("found", total)
            sampler.absorb(without_prefix("chains", total))
            density, windows = self._density(sampler.modes, found, sampler.particles, progress), sampler.windows
            rng = self._rng(sampler.rounds, CHAINS)
            going_on = sampler.judge(density, rng)
            if isinstance(density, Filtered) and sampler.windows > windows and not self.request.particles:
                self._retune(sampler, density, rng)
        else:
            (sampler, found), going_on = self._begin(total, progress), True
        carried, brief = (
            with_prefix("sampler", sampler.as_rows(each)) | with_prefix("found", found) for each in (True, False)
        )
        if not going_on:
            return Round(0, {}, carried, (1, 1))
        before, after = (self.first_round_share + 0.9 * share for share in sampler.shares())
        return Round(CHAINS, brief, carried, (before, after))

    def run_in_round(self, brief: ChunkResult, chunk: int, progress: Progress) -> ChunkResult:
        sampler = Sampler.of(without_prefix("sampler", brief))
        density = self._density(sampler.modes, without_prefix("found", brief), sampler.particles, progress)
        chain = Chain(density, sampler.mixture, sampler.tuning, self._rng(sampler.rounds, chunk))
        walkers, moves, samples, sums = (
            np.split(sampler.walkers, CHAINS)[chunk],
            sampler.moves,
            [],
            0 * sampler.normal_sums,
        )
        progress.units = 1
        for states in chain.advance(walkers, sampler.round_moves, progress.report):
            samples.append(np.delete(states[(-moves - 1) % sampler.stride :: sampler.stride], density.normals, axis=2))
            walkers, moves, sums = states[-1], moves + len(states), sums + states[..., density.normals].sum(axis=(0, 1))
        rows = {"walkers": Rows(walkers), "samples": Rows(np.concatenate(samples).swapaxes(0, 1).copy())}
        totals = {"tallies": chain.tallies, "normal sums": sums, "spent": np.array([density.spent])}
        return with_prefix("chains", rows | {name: Total(each) for name, each in totals.items()})

    def finish(self, total: ChunkResult, progress: Progress) -> Fit:
        sampler = Sampler.of(without_prefix("sampler", total))
        density = self._density(sampler.modes, without_prefix("found", total), sampler.particles, progress)
        ahead = None
        if isinstance(density, Filtered):
            ahead = self._filter(self.priors.values(sampler.modes.centres)[0], density.filter.process)
            ahead.progress = density.filter.progress
        return posterior_fit(self.problem, self.priors, sampler, density, ahead, self._rng(sampler.rounds, CHAINS + 1))

    def _begin(self, total: ChunkResult, progress: Progress) -> tuple[Sampler, ChunkResult]:
        problem, priors, found, rng = self.problem, self.priors, {}, self._rng(0, CHAINS)
        problem.watch(progress)
        if problem.drift:
            best = min(
                (Found.of(without_prefix(str(unit), total)) for unit in range(self.units)), key=lambda each: each.aic
            )
            modes, found = modes_with_drift(problem, priors, best), best.as_rows()
        else:
            modes = Modes(**arrays_of(without_prefix("modes", total))).distinct()
        if not len(modes.centres):
            raise InputError("/free", "No starting point gave a scenario that could be solved. Give narrower priors.")
        if self.random:  # a stochastic model's posterior is far wider than that of the solve that was searched
            modes = _widened(modes)
        elif not found and (ridge := Ridge.through(modes, problem, priors)) and self._is_bent(modes, rng):
            modes, found = ridge.straightened(modes, problem, priors), as_rows(**ridge._asdict())
        density = self._density(modes, found, self.request.particles or _PARTICLES, progress)
        mixture, normals = Mixture.at_peaks(modes), density.normals.stop - density.normals.start
        candidates = np.vstack([modes.centres[0], mixture.draw(_CANDIDATES * self.walkers, rng)])
        offsets = rng.standard_normal((len(candidates), normals)) * (np.arange(len(candidates)) > 0)[:, None]
        if isinstance(density, Filtered):
            states = first_states(problem, priors, density, candidates, self._most_particles(density), rng)
        else:
            states = density.states(np.hstack([candidates, offsets]), rng)
        logs = states[:, density.ratio] - (candidates**2).sum(axis=1) / 2 - mixture.log_density(candidates)
        # Sample the candidates by importance weight and without replacement (the Gumbel top-k trick), so that the
        # walkers begin apart. They are then shuffled among the chains.
        chosen = np.argsort(-logs - rng.gumbel(size=len(logs)), kind="stable")[
            : min(self.walkers, np.isfinite(logs).sum())
        ]
        if not len(chosen):
            raise InputError("/free", "No value that was tried could have given these counts. Check the priors.")
        sampler = Sampler(
            wanted=self.draws,
            budget=self.budget,
            modes=modes,
            mixture=mixture,
            tuning=Tuning(3 if self.random else 7, 1.0, 1.0, np.zeros(normals)),
            walkers=states[rng.permutation(np.resize(chosen, self.walkers))],
            particles=getattr(density, "particles", 0),
            seconds_a_move=density.spent / _CANDIDATES,
            spent=density.spent + total["spent"].values.item(),
            kept=np.zeros((self.walkers, 0, states.shape[1] - normals)),
            tallies=np.zeros((2, 4)),
            normal_sums=np.zeros(normals),
        )
        if isinstance(density, Filtered) and not self.request.particles:
            self._retune(sampler, density, rng)
        sampler.expected = sampler.seconds_a_move * 10 * sampler.least_ess / self.walkers
        return sampler, found

    def _is_bent(self, modes: Modes, rng: np.random.Generator) -> bool:
        """Whether the peaks' own curvatures are a poor guide to the posterior around them."""
        mixture, density = Mixture.at_peaks(modes), Solved(self.problem, self.priors)
        points = mixture.draw(200, rng)
        logs = density.states(points, rng)[:, density.ratio] - (points**2).sum(axis=1) / 2 - mixture.log_density(points)
        return bool(np.quantile(logs.clip(-1e300), 0.9) - np.quantile(logs.clip(-1e300), 0.4) > 4)

    def _retune(self, sampler: Sampler, density: Filtered, rng: np.random.Generator) -> None:
        before, spent = density.particles, density.spent
        density.particles = tuned_particles(density, sampler.walkers, self._most_particles(density), rng)
        if density.particles > 1.3 * before:  # or a lucky estimate from the smaller filter would hold a walker for long
            again = density.states(sampler.walkers[:, density.scores], rng)
            sampler.walkers = np.where(np.isfinite(again[:, density.ratio, None]), again, sampler.walkers)
        sampler.seconds_a_move *= density.particles / before
        sampler.particles, sampler.spent = density.particles, sampler.spent + density.spent - spent

    def _most_particles(self, density: Filtered) -> int:
        """The number of particles asked for, or else the most that leave the budget some 200 moves for each walker."""
        affordable = self.budget / (density.filter.seconds * 200 * self.walkers)
        return self.request.particles or max(_PARTICLES, int(min(density.filter.most_particles, affordable)))

    def _density(self, modes: Modes, found: ChunkResult, particles: int, progress: Progress) -> Density:
        """The posterior's density, with its count of work reset. It is the same in every round, so it is cached."""
        problem, priors, key = self.problem, self.priors, modes.centres.tobytes()
        if key not in self._densities:
            if self.random:
                typical = self._filter(priors.values(modes.centres)[0])
                self._densities[key] = Filtered(problem, priors, typical, particles)
            elif problem.drift:
                self._densities[key] = Steered(problem, priors, Steering(Found.of(found).linear))
            elif found:
                self._densities[key] = Straightened(problem, priors, Ridge(**arrays_of(found)))
            else:
                self._densities[key] = Solved(problem, priors)
        density, problem.predict.spent = self._densities[key], 0.0
        problem.watch(progress)
        if isinstance(density, Filtered):
            density.particles, density.filter.spent, density.filter.progress = particles, 0.0, progress
        return density

    def _filter(self, typical: Floats, ahead_by: Exact | Binomial | None = None) -> ParticleFilter:
        """A particle filter over the data. Given `ahead_by`, the chains' own process, it covers any forecast too."""
        problem, process = self.problem, ahead_by or self.request.process
        assert isinstance(process, Exact | Binomial)
        return ParticleFilter(problem, problem.targets + problem.ahead * bool(ahead_by), process, typical)

    def _rng(self, rounds: int, chain: int) -> np.random.Generator:
        return np.random.default_rng([self.request.seed, 1, rounds, chain])


def _widened(modes: Modes) -> Modes:
    """Each peak at three widths, none of them wider than the prior."""
    precisions, identity = np.linalg.inv(modes.covariances), np.eye(modes.centres.shape[1])
    covariances = [np.linalg.inv((precisions - identity) / width**2 + identity) for width in (1.5, 4, 12)]
    masses = np.tile(modes.log_masses.clip(modes.log_masses.max() - math.log(100)), 3)
    return Modes(masses, np.tile(modes.centres, (3, 1)), np.vstack(covariances))
