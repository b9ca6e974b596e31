//! Draws of an AR(1) state given the data, by backward sampling on the filter's grids.

use super::grid::Grid;
use super::nodes::Rule;
use super::observed::Observed;
use super::smoother::{Moments, Normal};
use crate::batch::{Context, Group};
use crate::parameters::Parameters;
use crate::random::generator;
use crate::{Block, LANES, Result, ensure};
use ndarray::Array2;
use rand_distr::{Distribution, StandardNormal, StandardUniform};
use rayon::prelude::*;

/// Paths take the grid's values, so their grid is finer than a likelihood's.
const SPACING: f32 = 0.7;
/// Sites whose masses are held at once. The filter runs twice over all but the last such part.
const PART: usize = 8192;

impl Observed {
    /// `paths` draws of the latent series for each row. NaN where the data are impossible.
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
        let groups = table.par_chunks_mut(LANES * paths * n).enumerate();
        groups.with_max_len(1).try_for_each(|(number, out)| {
            self.draw_paths(context, rows, number * LANES, (paths, seed), out)
        })?;
        Ok(Array2::from_shape_vec((rows.rows() * paths, n), table).expect("sized above"))
    }

    fn draw_paths(
        &self,
        context: &Context,
        rows: &Parameters,
        first: usize,
        (paths, seed): (usize, u64),
        out: &mut [f32],
    ) -> Result<()> {
        let (n, point) =
            (self.values.len(), self.one_factor(rows, Group::starting(first, rows.rows()))?);
        let mut random: [_; LANES] =
            std::array::from_fn(|lane| generator(seed, (first + lane) as u64));
        // A random phase spreads the rows' paths evenly between the nodes.
        let phase = Block::from_fn(|lane| {
            Distribution::<f32>::sample(&StandardUniform, &mut random[lane]) - 0.5
        });
        let mut grid = Grid::new(
            self,
            &point,
            context.level,
            Rule { spacing: SPACING, phase, whole: false },
            0,
        );
        let mut starts = vec![grid.clone()];
        while grid.site + PART < n && !context.cancelled() {
            (0..PART).for_each(|_| _ = grid.step());
            starts.push(grid.clone());
        }
        let (mut states, mut later) = (vec![Block::ZERO; paths], None::<Moments>);
        let mut totals = [0.0; LANES];
        for mut grid in starts.into_iter().rev().take_while(|_| !context.cancelled()) {
            let (sites, mut held) = (grid.site..n.min(grid.site + PART), Vec::new());
            for _ in sites.clone() {
                totals.iter_mut().zip(grid.step()).for_each(|(total, term)| *total += term);
                held.push((
                    *grid.moments(),
                    grid.nodes.expect("a site was passed"),
                    grid.log_masses.clone(),
                ));
            }
            for (site, (moments, nodes, logs)) in sites.zip(held).rev() {
                dispatch!(context.level, I => {
                    let seen = (self.residual::<I, _>(&point, site), point.mean::<I>(&self.design, site));
                    grid.mixture.leave::<I>(&point, self.design.observed[site].then_some(seen), &nodes, &logs);
                    for state in &mut states {
                        let uniform = Block::from_fn(|lane| StandardUniform.sample(&mut random[lane]));
                        let belief = match &later {
                            Some(next) => moments.given::<I>(next, Normal { mean: *state, variance: Block::ZERO }),
                            None => moments.filtered,
                        };
                        let node = grid.mixture.choose::<I>(&logs, later.is_some().then_some(*state), uniform);
                        *state = nodes.at::<I>(node).block();
                        for lane in (0..LANES).filter(|&lane| !nodes.serves(lane)) {
                            let normal: f32 = StandardNormal.sample(&mut random[lane]);
                            state.0[lane] = belief.mean.0[lane] + belief.variance.0[lane].sqrt() * normal;
                        }
                    }
                });
                for (k, path) in out.chunks_mut(n).enumerate() {
                    path[site] = states[k % paths].0[k / paths];
                }
                later = Some(moments);
            }
        }
        for (own, _) in
            out.chunks_mut(paths * n).zip(totals).filter(|(_, total)| !total.is_finite())
        {
            own.fill(f32::NAN);
        }
        Ok(())
    }
}
