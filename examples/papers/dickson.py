"""Dickson, "What can the ideal gas say about global pandemics?"."""

from papers import Row, numbers

RATES = {"pair_rate": 6e-7, "recovery_rate": 2e-5}
TIMING = {"duration": 1_500_000, "output_step": 50_000}
SAMPLING = {"runs": 20_000, "seed": 1}
SIZES = (50, 67, 100, 167)


def results(client):
    scenarios = [{"model": {"kind": "ideal_gas", **RATES}, "population": size, **TIMING} for size in SIZES]
    solved = [client.solve(scenario) for scenario in scenarios]
    alone = [
        client.communities({**RATES, **TIMING, **SAMPLING, "communities": [{"name": "only", "density": size}]})
        for size in SIZES
    ]
    yield Row(
        "Figure 1A: share of walks ended early at N = 50, 67, 100, 167",
        "1/R0: " + numbers(each.theory.early_extinction for each in solved),
        numbers(each.early_end_share for each in alone),
    )
    yield Row(
        "Figure 1B: critical density from that share",
        "33.3",
        numbers((each.critical_density.from_densest for each in alone), 1),
    )
    walks = [client.simulate({"scenario": each, "method": {"kind": "binomial"}, **SAMPLING}) for each in scenarios]
    yield Row(
        "Figure 2: share of walks with no outbreak at R0 = 1.5, 2, 3, 5",
        "0.67, 0.50, 0.33, 0.20",
        numbers((1 - each.outbreak.probability.estimate for each in walks), 2),
    )
    yield Row(
        "Figure 2: size of the walks' outbreaks",
        "near SIR's: " + numbers((each.summary.total_infected for each in solved), 0),
        numbers((each.outbreak.summary.total_infected.mean for each in walks), 0),
    )
    first = solved[0]
    yield Row(
        "Equation 17: peak time at N = 50",
        f"{first.theory.peak_time_as_printed:,.0f}",
        f"{first.theory.peak_time_estimate:,.0f} from its integral; SIR peaks at {first.summary.peak_time:,.0f}",
    )
    seeded = {38: 10_000, 45: 150_000, 67: 1, 50: 550}
    places = [{"name": str(density), "density": density, "seed_time": time} for density, time in seeded.items()]
    state = client.communities({**RATES, **TIMING, **SAMPLING, "communities": places})
    yield Row("Figure 3: share of states ended early", "about 0.5", f"{state.early_end_share:.3f}")
    yield Row(
        "Figure 3: critical density from the mean density, and from the densest",
        "25, 33.5",
        numbers((state.critical_density.from_mean_density, state.critical_density.from_densest), 1),
    )


def data_results(client, folder):
    cases = client.upload(folder / "counties" / "usafacts_confirmed.csv").id
    densities = client.upload(folder / "counties" / "census_2010_density.csv").id
    horizons = client.critical_density({"dataset": cases, "densities": densities}).horizons
    bins = horizons[0].bins
    yield Row(
        "Figure 4C: critical density by day 30, in the bins from 1 to 6",
        "1 to 3",
        numbers((each.critical_density for each in bins[1:6]), 1),
    )
    mean = sum(each.critical_density for each in bins[20:30]) / 10
    yield Row("Figure 4C: the same, mean of the bins from 20 to 30", "1 to 3", f"{mean:.1f}")
    yield Row(
        "Figure 4B: counties under 50 a square mile that had ended by day 30, 50, 70",
        "a plot",
        ", ".join(f"{each.ended} of {each.regions}" for each in horizons[:3]),
    )
    first = horizons[0]
    yield Row(
        "All those counties by day 30: likeliest and matched critical density",
        "",
        numbers((first.critical_density.estimate, first.matched_density), 2),
    )
