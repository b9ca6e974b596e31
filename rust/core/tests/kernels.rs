//! Properties of the kernels that need no Python. The statistical tests are under `tests/`.

use mcsabc_core::batch::Context;
use mcsabc_core::design::Design;
use mcsabc_core::likelihoods::Observed;
use mcsabc_core::processes::Process;
use mcsabc_core::random::Streams;
use mcsabc_core::simulator::{Batch, Simulator, Stack};
use mcsabc_core::statistics::Filter;
use mcsabc_core::{Block, Level};
use ndarray::Array2;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use std::sync::Arc;
use support::{LAWS, autoregressions, columns, parameters};

mod support;

/// Kolmogorov's statistic, which exceeds 1.95 once in a thousand samples.
fn kolmogorov(blocks: &[Block], cdf: impl Fn(f64) -> f64) -> f64 {
    let mut levels: Vec<f64> =
        blocks.iter().flat_map(|block| block.0).map(|x| cdf(x.into())).collect();
    levels.sort_by(f64::total_cmp);
    let n = levels.len() as f64;
    levels
        .iter()
        .enumerate()
        .map(|(rank, level)| (level - (rank as f64 + 0.5) / n).abs())
        .fold(0.0, f64::max)
        * n.sqrt()
}

#[test]
fn draws_follow_their_laws_and_not_nearby_ones() {
    let normal = |x: f64| 0.5 * libm::erfc(-x / std::f64::consts::SQRT_2);
    let gamma_two = |x: f64| 1.0 - (1.0 + x) * (-x).exp();
    for level in Level::available() {
        let (mut streams, mut values) =
            (Streams::new(level, 7, |lane| lane as u64), vec![Block::ZERO; 20_001]);
        streams.fill_normal(&mut values);
        assert!(kolmogorov(&values, normal) < 1.95);
        assert!(kolmogorov(&values, |x| normal(1.03 * x)) > 1.95);
        streams.fill_gamma(Block::splat(2.0), &mut values);
        assert!(kolmogorov(&values, gamma_two) < 1.95);
        assert!(kolmogorov(&values, |x| gamma_two(1.02 * x)) > 1.95);
    }
}

fn summaries(level: Level, law: &str, n: usize, gammas: &[f64], indices: &[u64]) -> Array2<f64> {
    let rows = |gammas: &[f64]| parameters(gammas.len(), law, autoregressions(gammas, 1));
    let design = Arc::new(Design::plain(n).unwrap());
    let filter = Filter::new(design.clone(), &rows(&[0.8, 0.7])).unwrap();
    let process = &Process::new("autoregressive", 1).unwrap();
    let simulator = Simulator { design: &design, process, factors: &[] };
    let batch = Batch { parameters: &rows(gammas), indices, seed: 3 };
    simulator
        .summarise(&Context::new(level), batch, &Stack::new(n, vec![Box::new(filter)]))
        .unwrap()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 24,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_row_ignores_its_neighbours(n in 1usize..700, gammas in prop::collection::vec(-0.95f64..0.95, 2..40)) {
        let (level, last) = (Level::available()[0], gammas.len() - 1);
        let indices: Vec<u64> = (0..gammas.len() as u64).collect();
        for law in LAWS {
            let together = summaries(level, law, n, &gammas, &indices);
            let alone = summaries(level, law, n, &gammas[last..], &indices[last..]);
            prop_assert!(together.iter().all(|value| value.is_finite()));
            prop_assert_eq!(together.row(last), alone.row(0));
        }
    }

    #[test]
    fn the_grid_is_kalmans_filter_for_normal_noise(values in prop::collection::vec(-30f32..30.0, 1..60), gamma in -0.999f64..0.999) {
        let n = values.len();
        let observed = Observed::new(Arc::new(Design::plain(n).unwrap()), values).unwrap();
        let rows = parameters(1, "gaussian", autoregressions(&[gamma], 1));
        for context in Level::available().into_iter().map(Context::new) {
            let (grid, kalman) = (observed.grid(&context, &rows).unwrap()[0], observed.filter(&context, &rows).unwrap()[0]);
            prop_assert!((grid - kalman).abs() < 1e-3 + 2e-6 * kalman.abs(), "{grid} {kalman}");
        }
    }

    #[test]
    fn vector_paths_match_the_portable_one(n in 1usize..700, gamma in -0.95f64..0.95) {
        for law in ["volatility", "gaussian"] {
            let portable = summaries(Level::Portable, law, n, &[gamma], &[0]);
            for level in Level::available() {
                for (got, expected) in summaries(level, law, n, &[gamma], &[0]).iter().zip(&portable) {
                    prop_assert!((got - expected).abs() < 1e-2 + 1e-4 * expected.abs());
                }
            }
        }
    }
}

#[test]
fn a_missing_parameter_or_an_unknown_law_is_named() {
    let design = Arc::new(Design::plain(5).unwrap());
    let error = |law, process| {
        Filter::new(design.clone(), &parameters(1, law, process)).err().unwrap().to_string()
    };
    assert!(error("gaussian", columns(1, &[])).contains("coefficient"));
    assert!(error("cauchy", autoregressions(&[0.5], 1)).contains("cauchy"));
}
