//! Latent Gaussian processes of mean zero.

use crate::batch::{Context, Group};
use crate::design::Point;
use crate::lanes::{Isa, V, dot};
use crate::random::Streams;
pub use crate::spectral::Circulant;
use crate::{Block, LANES, Level};
use ndarray::ArrayView2;
use std::sync::Arc;

/// Each variant says what the `process` part of a parameter row holds.
#[derive(Clone)]
pub enum Process<'a> {
    /// A sum of this many AR(1) factors: coefficient, innovation variance and stationary variance
    /// of each. Leverage acts on the first.
    Autoregressive(usize),
    /// ARFIMA(0, r, 0): `r` and the marginal variance.
    LongMemory(Arc<Circulant>),
    /// The autocovariance at each lag of the embedding.
    Stationary(Arc<Circulant>),
    /// Clusters of this size: the standard deviations along the contrasts and along the sum.
    Exchangeable(usize),
    /// A sum of two fields, each a Cholesky factor (packed by rows) times normals: the number of a
    /// factor and a standard deviation for each, the lower number first.
    Field(Vec<&'a [f32]>),
}

/// One AR(1) factor of a point.
pub(crate) struct Factor<I: Isa> {
    pub coefficient: V<I>,
    pub innovation: V<I>,
}

impl Point {
    pub(crate) fn factors(&self) -> usize {
        self.process.len() / 3
    }

    #[inline(always)]
    pub(crate) fn factor<I: Isa>(&self, k: usize) -> Factor<I> {
        let values = &self.process[3 * k..3 * k + 3];
        Factor { coefficient: values[0].load(), innovation: values[1].load() }
    }

    /// The weights in factor `k`'s innovation of a new normal and of the last observation's shock.
    #[inline(always)]
    pub(crate) fn loadings<I: Isa>(&self, k: usize) -> (V<I>, V<I>) {
        let sd = self.factor::<I>(k).innovation.sqrt();
        let rho = if k == 0 { self.leverage.load() } else { V::<I>::splat(0.0) };
        (sd * (-rho).mul_add(rho, 1.0).sqrt(), sd * rho)
    }
}

/// The latent values of sixteen data sets, handed out in order.
pub(crate) enum Path {
    /// The next value of each factor.
    Markov(Vec<Block>),
    /// Drawn at once, because the process has no short recursion.
    Whole(Vec<Block>),
}

impl Process<'_> {
    pub(crate) fn width(&self) -> usize {
        match self {
            Self::Autoregressive(factors) => 3 * factors,
            Self::LongMemory(_) | Self::Exchangeable(_) => 2,
            Self::Stationary(embedding) => embedding.lags() + 1,
            Self::Field(_) => 4,
        }
    }

    pub(crate) fn fits(&self, n: usize) -> bool {
        match self {
            Self::Autoregressive(factors) => *factors > 0,
            Self::LongMemory(embedding) | Self::Stationary(embedding) => embedding.lags() + 1 >= n,
            Self::Exchangeable(size) => *size > 0 && n.is_multiple_of(*size),
            Self::Field(factors) => factors.iter().all(|factor| factor.len() == n * (n + 1) / 2),
        }
    }

    /// `rows` holds the process's columns in full precision.
    pub(crate) fn start(
        &self,
        context: &Context,
        streams: &mut Streams,
        point: &Point,
        (rows, group): (ArrayView2<f64>, Group),
        n: usize,
    ) -> Path {
        match self {
            Self::Autoregressive(factors) => {
                let mut state = vec![Block::ZERO; *factors];
                streams.fill_normal(&mut state);
                for (k, value) in state.iter_mut().enumerate() {
                    *value = Block::from_fn(|lane| {
                        value.0[lane] * point.process[3 * k + 2].0[lane].sqrt()
                    });
                }
                Path::Markov(state)
            }
            Self::LongMemory(embedding) => {
                Path::Whole(embedding.simulate(context, streams, n, |lane, out| {
                    let row = rows.row(group.row(lane));
                    fractional_autocovariance(row[0], row[1], out);
                }))
            }
            Self::Stationary(embedding) => {
                Path::Whole(embedding.simulate(context, streams, n, |lane, out| {
                    out.iter_mut()
                        .zip(rows.row(group.row(lane)))
                        .for_each(|(value, &given)| *value = given);
                }))
            }
            Self::Exchangeable(size) => {
                Path::Whole(clusters(context.level, streams, point, *size, n))
            }
            Self::Field(factors) => Path::Whole(field(context, streams, point, factors, n)),
        }
    }
}

impl Path {
    /// Writes the values from site `first` on. `shocks` are those of the same sites' observations.
    pub(crate) fn fill(
        &mut self,
        level: Level,
        streams: &mut Streams,
        point: &Point,
        stretch: &mut crate::observe::Stretch,
    ) {
        let (values, shocks, scratch) =
            (&mut *stretch.values, stretch.shocks, &mut *stretch.scratch);
        let state = match self {
            Self::Whole(path) => {
                return values.copy_from_slice(&path[stretch.first..][..values.len()]);
            }
            Self::Markov(state) => state,
        };
        for (k, state) in state.iter_mut().enumerate() {
            streams.fill_normal(scratch);
            dispatch!(level, I => {
                let coefficient = point.factor::<I>(k).coefficient;
                let (own, shared) = point.loadings::<I>(k);
                let mut x = state.load::<I>();
                for t in 0..values.len() {
                    values[t] = if k == 0 { x } else { x + values[t] }.block();
                    x = x.mul_add(coefficient, own.mul_add(scratch[t], shared * shocks[t]));
                }
                *state = x.block();
            });
        }
    }
}

fn fractional_autocovariance(r: f64, variance: f64, out: &mut [f64]) {
    // The divisions are independent and vectorise; only the products form a chain.
    for (lag, ratio) in out.iter_mut().enumerate() {
        let lag = f64::from(lag as i32);
        *ratio = (lag - 1.0 + r) / (lag - r);
    }
    out[0] = variance;
    let mut product = 1.0;
    for value in out {
        product *= *value;
        *value = product;
    }
}

fn clusters(
    level: Level,
    streams: &mut Streams,
    point: &Point,
    size: usize,
    n: usize,
) -> Vec<Block> {
    let mut values = vec![Block::ZERO; n];
    streams.fill_normal(&mut values);
    dispatch!(level, I => {
        let (within, between) = (point.process[0].load::<I>(), point.process[1].load::<I>());
        for cluster in values.chunks_mut(size) {
            let mut sum = V::<I>::splat(0.0);
            for &value in cluster.iter() {
                sum += value;
            }
            let shift = (between - within) * sum * (1.0 / size as f32);
            for value in cluster {
                *value = within.mul_add(*value, shift).block();
            }
        }
    });
    values
}

fn field(
    context: &Context,
    streams: &mut Streams,
    point: &Point,
    factors: &[&[f32]],
    n: usize,
) -> Vec<Block> {
    let mut normals = vec![Block::ZERO; 2 * n];
    streams.fill_normal(&mut normals);
    let (mut scaled, mut values) = (vec![Block::ZERO; n], vec![Block::ZERO; n]);
    for (number, factor) in factors.iter().enumerate() {
        // Lanes that do not use this factor add exact zeros.
        let [lower, upper] = [0, 2].map(|column| {
            let used = |lane: usize| point.process[column].0[lane] == number as f32;
            Block::from_fn(|lane| if used(lane) { point.process[column + 1].0[lane] } else { 0.0 })
        });
        if (0..LANES).all(|lane| lower.0[lane] == 0.0 && upper.0[lane] == 0.0)
            || context.cancelled()
        {
            continue;
        }
        dispatch!(context.level, I => {
            for site in 0..n {
                scaled[site] = lower.load::<I>().mul_add(normals[site], upper.load::<I>() * normals[n + site]).block();
            }
            for site in 0..n {
                let row = &factor[site * (site + 1) / 2..][..=site];
                values[site] = (dot::<I>(row, &scaled) + values[site]).block();
            }
        });
    }
    values
}
