//! `cargo bench`: every kernel on one thread, for sixteen data sets of 1000 sites (fields: 200).
//! Throughput is in data sets, or in parameter rows for a likelihood.

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use mcsabc_core::batch::Context;
use mcsabc_core::cells::Cells;
use mcsabc_core::design::Design;
use mcsabc_core::likelihoods::{Observed, ObservedTuples};
use mcsabc_core::parameters::Parameters;
use mcsabc_core::processes::Process;
use mcsabc_core::random::Streams;
use mcsabc_core::simulator::{Batch, Simulator, Stack};
use mcsabc_core::statistics::*;
use mcsabc_core::{Block, LANES, Level, bootstrap, mixture};
use ndarray::{Array2, Array3};
use std::sync::Arc;
use support::{LAWS, autoregressions, columns, parameters};

#[path = "../rust/core/tests/support/mod.rs"]
mod support;

const N: usize = 1000;
const SITES: usize = 200;
const CELLS: usize = 43;

fn rows(count: usize, law: &str, factors: usize) -> Parameters {
    parameters(count, law, autoregressions(&vec![0.95; count], factors))
}

fn normals(count: usize, columns: usize) -> Array2<f32> {
    let mut values = vec![Block::ZERO; count];
    Streams::new(Level::Portable, 1, |lane| lane as u64).fill_normal(&mut values);
    Array2::from_shape_fn((count, columns), |(row, column)| values[row].0[column])
}

fn pairs(lag: usize) -> Array2<u32> {
    Array2::from_shape_fn((N - lag, 2), |(first, member)| (first + member * lag) as u32)
}

fn tables(design: &Arc<Design>) -> Tables {
    // Half-octave cells of the absolute value.
    let by_key =
        (0..1 << 16).map(|key: i32| ((key & 0x7fff) / 64 - 230).clamp(0, CELLS as i32 - 1) as u8);
    let scores = Array3::ones((CELLS, CELLS, 3));
    let lags: Vec<_> = (1..=7)
        .map(|lag| LagTable { lag, first_output: 3 * (lag - 1), scores: scores.view() })
        .collect();
    Tables::new(design.clone(), Cells::new(0.0, by_key.collect(), CELLS).unwrap(), &lags).unwrap()
}

fn direct(design: &Arc<Design>) -> Direct {
    let sample = |lag| LatentSample {
        tuples: pairs(lag),
        draws: normals(100, 2),
        log_weights: vec![0.0; 100],
        gradients: normals(100, 2),
    };
    Direct::new(design.clone(), &rows(1, "volatility", 1), (1..=7).map(sample).collect()).unwrap()
}

fn quadratic(design: &Arc<Design>) -> Quadratic {
    let terms = |lag: usize| {
        let (earlier, later): (Vec<_>, Vec<_>) =
            (lag..N).map(|site| ((site - lag) as u32, site as u32)).unzip();
        Terms::new(&earlier, &later, Array2::ones((3, later.len()))).unwrap()
    };
    Quadratic::new(design.clone(), vec![0.0; N], [terms(0), terms(0), terms(1), terms(N)]).unwrap()
}

fn neighbours(design: &Arc<Design>) -> NeighbourFilter {
    let sets: Vec<Vec<u32>> =
        (0..N as u32).map(|site| (site.saturating_sub(15)..=site).rev().collect()).collect();
    let sizes: Vec<_> = sets.iter().map(|set| set.len() as u32).collect();
    let entries = sizes.iter().flat_map(|&size| (0..size).flat_map(|a| (0..=a).rev()));
    let sets = Neighbourhoods::new(N, &sizes, sets.concat(), entries.collect()).unwrap();
    let covariances: Vec<_> = (0..16).map(|lag| 2.564 * 0.95f64.powi(lag)).collect();
    let points = parameters(7, "volatility", columns(7, &[("covariances", &covariances)]));
    NeighbourFilter::new(design.clone(), Arc::new(sets), &points).unwrap()
}

fn kernels(criterion: &mut Criterion) {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    let indices: Vec<u64> = (0..LANES as u64).collect();
    let design = Arc::new(Design::plain(N).unwrap());
    let grid = Design::plain(SITES).unwrap();
    let factor = vec![0.1; SITES * (SITES + 1) / 2];
    let (ar, at) = (Process::new("autoregressive", 1).unwrap(), rows(LANES, "volatility", 1));
    let filter = |law, factors| Filter::new(design.clone(), &rows(7, law, factors)).unwrap();

    for level in Level::available() {
        let context = Context::new(level);
        let mut group = criterion.benchmark_group(level.name());
        group.throughput(Throughput::Elements(LANES as u64));
        let mut bench = |name: &str, work: &(dyn Fn() + Sync)| {
            // Entering the pool once for many iterations keeps its hand-over out of the timing.
            group.bench_function(name, |bencher| {
                bencher.iter_custom(|iterations| {
                    pool.install(|| {
                        let start = std::time::Instant::now();
                        (0..iterations).for_each(|_| work());
                        start.elapsed()
                    })
                })
            });
        };
        let mut simulate = |name: &str,
                            design: &Design,
                            process: &Process,
                            parameters: &Parameters,
                            statistic: Option<Box<dyn Statistic>>| {
            // Without a statistic nothing would be simulated, so the cheapest stands in.
            let cheapest = Features {
                design: Arc::new(design.clone()),
                centre: 0.0,
                scale: 1.0,
                folded: false,
            };
            let stack = Stack::new(design.sites(), vec![statistic.unwrap_or(Box::new(cheapest))]);
            let simulator = Simulator { design, process, factors: &[&factor, &factor] };
            let batch = Batch { parameters, indices: &indices, seed: 1 };
            let name = format!("simulate {name}");
            bench(&name, &|| drop(simulator.summarise(&context, batch, &stack).unwrap()));
        };

        for law in LAWS {
            simulate(law, &design, &ar, &rows(LANES, law, 1), None);
        }
        let own: [(&str, &[f64]); 6] = [
            ("r", &[0.3]),
            ("variance", &[1.0]),
            ("within", &[0.7]),
            ("between", &[5.0]),
            ("factor", &[0.0, 1.0]),
            ("sd", &[0.7, 0.7]),
        ];
        let noisy = parameters(LANES, "gaussian", columns(LANES, &own));
        for (name, design, reach) in
            [("long_memory", &*design, N), ("exchangeable", &*design, 50), ("field", &grid, SITES)]
        {
            simulate(name, design, &Process::new(name, reach).unwrap(), &noisy, None);
        }
        let statistics: [(&str, Box<dyn Statistic>); 7] = [
            ("7 lag tables", Box::new(tables(&design))),
            ("7 lags direct at N = 100", Box::new(direct(&design))),
            ("filter", Box::new(filter("volatility", 1))),
            ("Kalman filter", Box::new(filter("gaussian", 1))),
            ("7-factor filter", Box::new(filter("volatility", 7))),
            ("neighbour filter", Box::new(neighbours(&design))),
            ("quadratic form", Box::new(quadratic(&design))),
        ];
        for (name, statistic) in statistics {
            simulate(&format!("volatility and {name}"), &design, &ar, &at, Some(statistic));
        }

        let observed = Observed::new(design.clone(), normals(N, 1).into_iter().collect()).unwrap();
        let factors =
            parameters(LANES, "volatility", columns(LANES, &[("cholesky", &[1.6, 1.5, 0.5])]));
        let tuples = [ObservedTuples {
            sites: pairs(1),
            values: normals(N - 1, 2),
            counts: vec![1.0; N - 1],
            normals: normals(100, 2),
            log_weights: vec![0.0; 100],
        }];
        let batch = Batch { parameters: &at, indices: &indices, seed: 1 };
        bench("likelihood by filter", &|| drop(observed.filter(&context, &at).unwrap()));
        bench("likelihood by grid", &|| drop(observed.grid(&context, &at).unwrap()));
        bench("paths by grid", &|| drop(observed.grid_paths(&context, &at, 1, 1).unwrap()));
        bench("likelihood by 256 particles", &|| {
            drop(observed.particles(&context, batch, 256).unwrap())
        });
        bench("likelihood of pairs", &|| {
            drop(observed.tuples(&context, &tuples, &factors).unwrap())
        });

        let (centres, log_weights) = (normals(N, 3), vec![0.0; N]);
        let points = normals(LANES, 3);
        bench("mixture of 1000", &|| {
            drop(
                mixture::log_kernel_sums(&context, points.view(), centres.view(), &log_weights)
                    .unwrap(),
            )
        });
        let (values, particles, weights): (_, Vec<_>, _) =
            (centres.mapv(f64::from), (0..N as u32).collect(), vec![1.0; N]);
        let sample =
            bootstrap::Sample { particles: &particles, weights: &weights, values: values.view() };
        bench("bootstrap replicates", &|| {
            drop(bootstrap::changes(&context, &sample, &sample, LANES, 1).unwrap())
        });
    }
}

criterion_group!(benches, kernels);
criterion_main!(benches);
