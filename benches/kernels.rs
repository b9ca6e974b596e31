//! `cargo bench`: every kernel on one thread, for sixteen data sets of 1000 sites (fields: 200).
//! Throughput is in data sets, or in parameter rows for a likelihood.

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use mcsabc_core::batch::Context;
use mcsabc_core::cells::Cells;
use mcsabc_core::design::Design;
use mcsabc_core::law::Law;
use mcsabc_core::likelihoods::{Observed, ObservedTuples};
use mcsabc_core::process::{Circulant, Process};
use mcsabc_core::random::Streams;
use mcsabc_core::simulator::{Batch, Simulator, Stack};
use mcsabc_core::statistics::*;
use mcsabc_core::{Block, LANES, Level, bootstrap, mixture};
use ndarray::{Array2, Array3};
use std::sync::Arc;

const N: usize = 1000;
const SITES: usize = 200;
const CELLS: usize = 43;
const AR: [f64; 3] = [0.95, 0.25, 2.564];

fn rows(count: usize, shape: f64, process: &[f64]) -> Array2<f64> {
    let row = [&[0.0, shape, 0.0, 0.0], process].concat();
    Array2::from_shape_fn((count, row.len()), |(_, column)| row[column])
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
    Direct::new(
        design.clone(),
        Law::Volatility,
        rows(1, 0.0, &[]).view(),
        (1..=7).map(sample).collect(),
    )
    .unwrap()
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
    let covariances: Vec<_> = (0..16).map(|lag| AR[2] * AR[0].powi(lag)).collect();
    NeighbourFilter::new(
        design.clone(),
        Law::Volatility,
        Arc::new(sets),
        rows(7, 0.0, &covariances).view(),
    )
    .unwrap()
}

fn kernels(criterion: &mut Criterion) {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    let indices: Vec<u64> = (0..LANES as u64).collect();
    let design = Arc::new(Design::plain(N).unwrap());
    let grid = Design::plain(SITES).unwrap();
    let factor = vec![0.1; SITES * (SITES + 1) / 2];
    let (ar, at) = (|| Process::Autoregressive(1), rows(LANES, 0.0, &AR));
    let filter = |law, process: &[f64]| {
        Filter::new(design.clone(), law, rows(7, 1.0, process).view()).unwrap()
    };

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
                            process,
                            law: Law,
                            rows: &Array2<f64>,
                            statistic: Option<Box<dyn Statistic>>| {
            // Without a statistic nothing would be simulated, so the cheapest stands in.
            let statistic =
                statistic.unwrap_or_else(|| Box::new(Extreme(Arc::new(design.clone()))));
            let (simulator, stack) = (
                Simulator { design, process, law: &law },
                Stack::new(design.sites(), vec![statistic]),
            );
            let batch = Batch { rows: rows.view(), indices: &indices, seed: 1 };
            bench(name, &|| drop(simulator.summarise(&context, batch, &stack).unwrap()));
        };

        for (name, law) in [
            ("volatility", Law::Volatility),
            ("student", Law::StudentVolatility),
            ("gaussian", Law::Gaussian),
            ("poisson", Law::Poisson),
            ("negative binomial", Law::NegativeBinomial),
            ("binomial", Law::Binomial),
        ] {
            simulate(&format!("simulate {name}"), &design, ar(), law, &rows(LANES, 5.0, &AR), None);
        }
        for (name, design, process, columns) in [
            (
                "long memory",
                &*design,
                Process::LongMemory(Arc::new(Circulant::new(N))),
                &[0.3, 1.0][..],
            ),
            ("clusters", &*design, Process::Exchangeable(50), &[0.7, 5.0]),
            ("field", &grid, Process::Field(vec![&factor, &factor]), &[0.0, 0.7, 1.0, 0.7]),
        ] {
            simulate(
                &format!("simulate {name}"),
                design,
                process,
                Law::Gaussian,
                &rows(LANES, 0.0, columns),
                None,
            );
        }
        let statistics: [(&str, Box<dyn Statistic>); 7] = [
            ("7 lag tables", Box::new(tables(&design))),
            ("7 lags direct at N = 100", Box::new(direct(&design))),
            ("filter", Box::new(filter(Law::Volatility, &AR))),
            ("Kalman filter", Box::new(filter(Law::Gaussian, &AR))),
            ("7-factor filter", Box::new(filter(Law::Volatility, &AR.repeat(7)))),
            ("neighbour filter", Box::new(neighbours(&design))),
            ("quadratic form", Box::new(quadratic(&design))),
        ];
        for (name, statistic) in statistics {
            simulate(
                &format!("simulate volatility and {name}"),
                &design,
                ar(),
                Law::Volatility,
                &at,
                Some(statistic),
            );
        }

        let observed =
            Observed::new(design.clone(), Law::Volatility, normals(N, 1).into_iter().collect())
                .unwrap();
        let on_grid = rows(LANES, 0.0, &[&AR[..], &[-11.0, 0.28, 80.0]].concat());
        let factors = rows(LANES, 0.0, &[1.6, 1.5, 0.5]);
        let tuples = [ObservedTuples {
            sites: pairs(1),
            values: normals(N - 1, 2),
            counts: vec![1.0; N - 1],
            normals: normals(100, 2),
            log_weights: vec![0.0; 100],
        }];
        let batch = Batch { rows: at.view(), indices: &indices, seed: 1 };
        bench("likelihood by filter", &|| drop(observed.filter(&context, at.view()).unwrap()));
        bench("likelihood by grid", &|| drop(observed.grid(&context, on_grid.view()).unwrap()));
        bench("paths by grid", &|| {
            drop(observed.grid_paths(&context, on_grid.view(), 1, 1).unwrap())
        });
        bench("likelihood by 256 particles", &|| {
            drop(observed.particles(&context, batch, 256).unwrap())
        });
        bench("likelihood of pairs", &|| {
            drop(observed.tuples(&context, &tuples, factors.view()).unwrap())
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
