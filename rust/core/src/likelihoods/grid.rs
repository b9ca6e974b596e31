//! The exact filter of an AR(1) state, by the trapezoid rule. Lanes run across nodes.
//!
//! Each site has a grid of its own, placed and spaced by the smoother, so the cost does not depend
//! on how sharp the observations are. Masses are kept as logarithms, which outliers need.

use super::nodes::{FURTHEST, Nodes, Sources};
use super::observed::Observed;
use super::smoother::{Moments, Normal};
use crate::batch::{Context, Group};
use crate::lanes::{Isa, V};
use crate::laws::Density;
use crate::parameters::Parameters;
use crate::processes::autoregressive::{Factor, factors};
use crate::random::generator;
use crate::{Block, LANES, Result, ensure};
use ndarray::Array2;
use rand_distr::{Distribution, StandardNormal, StandardUniform};
use rayon::prelude::*;

/// In standard deviations of a state given the one before and all the data. The rule's error is
/// `2 exp(-2 pi^2 / SPACING^2)`, or 6e-6, at each site.
pub(super) const SPACING: f32 = 1.25;
/// Paths take the grid's values, so their grid is finer.
const PATH_SPACING: f32 = 0.7;
/// A grid grows while its edge is within this of the largest log mass.
const EDGE: f32 = 12.0;
/// A state that needs more nodes moves in steps so small that it stays normal, and the smoother's
/// own answer is used.
const MOST_BLOCKS: usize = 128;

type Point = crate::parameters::Point<Factor>;

/// Every site's nodes and filtered log masses, and the log-likelihood up to it.
#[derive(Default)]
pub(super) struct History {
    nodes: Vec<Nodes>,
    log_masses: Vec<Block>,
    pub totals: Vec<f64>,
    /// If wanted, each state's cumulants given the earlier sites. The grids must then hold all of
    /// the filter's mass, however far later data move the smoother from it.
    pub predicted: Option<Vec<[f64; 4]>>,
}

impl History {
    pub fn predicting() -> Self {
        Self { predicted: Some(Vec::new()), ..Self::default() }
    }
}

impl Observed {
    /// The log-likelihood, or None if the grid would be too large.
    #[inline(always)]
    fn forward<I: Isa>(
        &self,
        context: &Context,
        point: &Point,
        sites: &[Moments],
        (spacing, phase): (f32, f32),
        mut history: Option<&mut History>,
    ) -> Option<f64> {
        let whole = history.as_ref().is_some_and(|history| history.predicted.is_some());
        let kink = point.law.kink();
        let layouts: Vec<_> =
            (0..sites.len()).map(|site| Nodes::new(sites, site, spacing, phase, kink, whole)).collect();
        if !layouts.iter().all(|nodes| (1..=MOST_BLOCKS).contains(&nodes.blocks)) {
            return None;
        }
        let (mut sources, mut logs, mut total) = (Sources::stationary(point), Vec::new(), 0.0);
        for site in (0..sites.len()).take_while(|_| !context.cancelled()) {
            if let Some(predicted) = history.as_deref_mut().and_then(|own| own.predicted.as_mut()) {
                predicted.push(sources.cumulants::<I>());
            }
            let (mut nodes, observed) = (layouts[site], self.design.observed[site]);
            let (y, mean) =
                (self.residual::<I, _>(point, site), point.mean::<I>(&self.design, site));
            let density = point.law.site::<I>(y, self.design.trials(site));
            let (centre, limit) =
                (sites[site].smoothed.mean, FURTHEST * sites[site].smoothed.variance.sqrt());
            let mut best = f32::MIN;
            logs.clear();
            loop {
                let open = |node: usize| {
                    let log: &Block = &logs[node / LANES];
                    log.0[node % LANES] > best - EDGE && (nodes.at(node) - centre).abs() < limit
                };
                let mut number = logs.len();
                if number == nodes.blocks {
                    if number < 2 * MOST_BLOCKS && open(0) {
                        (number, nodes.lowest) = (0, nodes.lowest - nodes.spacing * LANES as f32);
                    } else if number == 2 * MOST_BLOCKS || !open(number * LANES - 1) {
                        break;
                    }
                    nodes.blocks += 1;
                }
                let x = nodes.block::<I>(number);
                let mut log = sources.log_density::<I>(x);
                if observed {
                    log += point.law.expand(&density, mean + x).value;
                }
                best = best.max(log.largest());
                logs.insert(number, log.block());
            }
            let mut sum = V::<I>::splat(0.0);
            for log in &logs {
                sum += (log.load::<I>() - best).exp();
            }
            let log_sum = f64::from(best) + f64::from(sum.sum()).ln();
            total += log_sum + f64::from(nodes.spacing).ln() + sources.log_constant;
            if !total.is_finite() {
                return Some(f64::NEG_INFINITY);
            }
            for log in &mut logs {
                *log = (log.load::<I>() - log_sum as f32).block();
            }
            sources.leave::<I>(point, observed.then_some((y, mean)), &nodes, &logs);
            if let Some(history) = history.as_deref_mut() {
                history.nodes.push(nodes);
                history.totals.push(total);
                history.log_masses.extend_from_slice(&logs);
            }
        }
        Some(total)
    }

    /// The smoother's moments, and the log-likelihood. `history` is filled only by a grid.
    pub(super) fn filtered(
        &self,
        context: &Context,
        point: &Point,
        grid: (f32, f32),
        history: Option<&mut History>,
    ) -> (Vec<Moments>, f64) {
        let (approximate, sites) = dispatch!(context.level, I => self.smooth::<I>(point));
        let exact =
            dispatch!(context.level, I => self.forward::<I>(context, point, &sites, grid, history));
        (sites, exact.unwrap_or(approximate))
    }

    pub(super) fn single(&self, rows: &Parameters, row: usize) -> Result<Point> {
        rows.point(&self.design, Group::single(row), |given| {
            let factors = factors(given)?;
            ensure(factors.len() == 1, "one factor").map(|()| factors[0])
        })
    }

    pub fn grid(&self, context: &Context, rows: &Parameters) -> Result<Vec<f64>> {
        let each = (0..rows.rows()).into_par_iter().with_max_len(1).map(|row| {
            if context.cancelled() {
                return Ok(f64::NAN);
            }
            Ok(self.filtered(context, &self.single(rows, row)?, (SPACING, 0.0), None).1)
        });
        each.collect()
    }

    /// Each site's log density given the earlier ones, for each row. NaN where no grid serves.
    pub fn grid_terms(&self, context: &Context, rows: &Parameters) -> Result<Array2<f64>> {
        let n = self.values.len();
        let mut table = vec![f64::NAN; rows.rows() * n];
        table.par_chunks_mut(n).enumerate().try_for_each(|(row, out)| {
            let (point, mut history) = (self.single(rows, row)?, History::default());
            self.filtered(context, &point, (SPACING, 0.0), Some(&mut history));
            let mut before = 0.0;
            for (term, total) in out.iter_mut().zip(history.totals) {
                *term = total - std::mem::replace(&mut before, total);
            }
            Ok(())
        })?;
        Ok(Array2::from_shape_vec((rows.rows(), n), table).expect("sized above"))
    }

    /// `paths` draws of the latent series for each row, by backward sampling. NaN where the data
    /// are impossible.
    pub fn grid_paths(
        &self,
        context: &Context,
        rows: &Parameters,
        paths: usize,
        seed: u64,
    ) -> Result<Array2<f32>> {
        let n = self.values.len();
        ensure(paths > 0, "at least one path")?;
        let mut table = vec![f32::NAN; rows.rows() * paths * n];
        table.par_chunks_mut(paths * n).enumerate().try_for_each(|(row, out)| {
            let (point, mut random) = (self.single(rows, row)?, generator(seed, row as u64));
            // A random phase spreads the rows' paths evenly between the nodes.
            let (phase, mut history): (f32, _) = (StandardUniform.sample(&mut random), History::default());
            let (sites, total) = self.filtered(context, &point, (PATH_SPACING, phase - 0.5), Some(&mut history));
            if !total.is_finite() || context.cancelled() {
                return Ok(());
            }
            let (mut sources, mut end) = (Sources::stationary(&point), history.log_masses.len());
            for site in (0..n).rev() {
                let Some(nodes) = history.nodes.get(site) else {
                    for path in out.chunks_mut(n) {
                        let belief = sites.get(site + 1).map_or(sites[site].filtered, |next| {
                            sites[site].given(next, Normal { mean: path[site + 1], variance: 0.0 })
                        });
                        let normal: f32 = StandardNormal.sample(&mut random);
                        path[site] = belief.mean + belief.variance.sqrt() * normal;
                    }
                    continue;
                };
                let logs = &history.log_masses[end - nodes.blocks..end];
                end -= nodes.blocks;
                dispatch!(context.level, I => {
                    let seen = (self.residual::<I, _>(&point, site), point.mean::<I>(&self.design, site));
                    sources.leave::<I>(&point, self.design.observed[site].then_some(seen), nodes, logs);
                    for path in out.chunks_mut(n) {
                        let (next, uniform) = (path.get(site + 1).copied(), StandardUniform.sample(&mut random));
                        path[site] = nodes.at(sources.choose::<I>(logs, next, uniform));
                    }
                });
            }
            Ok(())
        })?;
        Ok(Array2::from_shape_vec((rows.rows() * paths, n), table).expect("sized above"))
    }
}
