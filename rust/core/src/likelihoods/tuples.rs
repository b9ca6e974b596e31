//! Composite log-likelihoods of latent models, estimated with common random numbers.

use super::observed::Observed;
use crate::batch::{Context, by_groups};
use crate::lanes::{Isa, V};
use crate::laws::Density;
use crate::parameters::{Parameters, Point};
use crate::{Block, Result, ensure};
use ndarray::Array2;

/// Tuples whose latent values have the same law, and weighted standard normal draws for them.
pub struct ObservedTuples {
    pub sites: Array2<u32>,
    pub values: Array2<f32>,
    /// How many times each tuple counts.
    pub counts: Vec<f32>,
    pub normals: Array2<f32>,
    pub log_weights: Vec<f32>,
}

impl Observed {
    /// The process's `cholesky` holds the Cholesky factor of each group, packed by rows.
    pub fn tuples(
        &self,
        context: &Context,
        groups: &[ObservedTuples],
        parameters: &Parameters,
    ) -> Result<Vec<f64>> {
        let triangle = |group: &ObservedTuples| group.sites.ncols() * (group.sites.ncols() + 1) / 2;
        for group in groups {
            let (count, size) = group.sites.dim();
            ensure(
                group.values.dim() == (count, size) && group.counts.len() == count,
                "tuple count",
            )?;
            ensure(
                group.normals.dim() == (group.log_weights.len(), size),
                "draws of the tuples' size",
            )?;
        }
        let table = by_groups(context, parameters.rows(), 1, |lanes, totals| {
            let point = parameters.point(&self.design, lanes, |given| given.vector("cholesky"))?;
            ensure(point.process.len() == groups.iter().map(triangle).sum(), "factor sizes")?;
            let mut factors = &point.process[..];
            for group in groups {
                let draws = dispatch!(context.level, I => correlate::<I>(factors, &group.normals));
                factors = &factors[triangle(group)..];
                let mut weights = vec![Block::ZERO; group.log_weights.len()];
                for tuple in (0..group.counts.len()).take_while(|_| !context.cancelled()) {
                    dispatch!(context.level, I => self.tuple::<I>(&point, group, tuple, &draws, &mut weights).block())
                        .drain_into(&mut totals[0]);
                }
            }
            Ok(())
        })?;
        Ok(table.column(0).to_vec())
    }

    #[inline(always)]
    fn tuple<I: Isa>(
        &self,
        point: &Point<Vec<Block>>,
        group: &ObservedTuples,
        tuple: usize,
        draws: &[Block],
        weights: &mut [Block],
    ) -> V<I> {
        for (weight, &given) in weights.iter_mut().zip(&group.log_weights) {
            *weight = Block::splat(given);
        }
        for (member, draws) in draws.chunks(weights.len()).enumerate() {
            let site = group.sites[[tuple, member]] as usize;
            let y =
                point.residual::<I>(&self.design, site, V::splat(group.values[[tuple, member]]));
            let (density, mean) =
                (point.law.site(y, self.design.trials(site)), point.mean::<I>(&self.design, site));
            for (weight, &draw) in weights.iter_mut().zip(draws) {
                *weight = (point.law.expand(&density, mean + draw).value + *weight).block();
            }
        }
        let (sum, largest) = crate::math::exponentiate::<I>(weights);
        (sum.ln() + largest) * group.counts[tuple]
    }
}

/// Latent draws, member by member.
#[inline(always)]
fn correlate<I: Isa>(factor: &[Block], normals: &Array2<f32>) -> Vec<Block> {
    let mut draws = Vec::with_capacity(normals.len());
    for member in 0..normals.ncols() {
        for normal in normals.rows() {
            let mut draw = V::<I>::splat(0.0);
            for k in 0..=member {
                draw = factor[member * (member + 1) / 2 + k].load::<I>().mul_add(normal[k], draw);
            }
            draws.push(draw.block());
        }
    }
    draws
}
