//! The bootstrap particle filter for sums of AR(1) factors. Lanes run across particles.

use super::observed::Observed;
use crate::batch::{Context, Group};
use crate::lanes::{Isa, V};
use crate::laws::Density;
use crate::processes::autoregressive::{Factor, factors};
use crate::random::Streams;
use crate::simulator::Batch;
use crate::{Block, LANES, Result, ensure};
use rand_distr::{Distribution, StandardUniform};
use rayon::prelude::*;

/// Particles are resampled when their effective number falls below this share.
const RESAMPLE_BELOW: f32 = 0.6;

type Point = crate::parameters::Point<Vec<Factor>>;

struct Swarm {
    /// Factor by factor.
    states: Vec<Block>,
    /// Scaled to a mean weight of 1.
    log_weights: Vec<Block>,
    weights: Vec<Block>,
    scratch: Vec<Block>,
    mixing: Vec<Block>,
    ancestors: Vec<u32>,
    streams: Streams,
}

impl Swarm {
    /// Systematic resampling without branches: each particle marks where its offspring start.
    fn resample(&mut self) {
        let weights: &[f32] = bytemuck::cast_slice(&self.weights);
        let count = weights.len();
        let scale = count as f64 / weights.iter().map(|&weight| f64::from(weight)).sum::<f64>();
        let mut edge: f64 = StandardUniform.sample(&mut self.streams.scalar[0]);
        self.ancestors.fill(0);
        for (particle, &weight) in weights.iter().enumerate() {
            self.ancestors[(edge as u32 as usize).min(count)] = particle as u32;
            edge += f64::from(weight) * scale;
        }
        let mut parent = 0;
        for ancestor in &mut self.ancestors {
            parent = parent.max(*ancestor);
            *ancestor = parent;
        }
        let old: &[f32] = bytemuck::cast_slice(&self.states);
        let new: &mut [f32] = bytemuck::cast_slice_mut(&mut self.scratch);
        for (old, new) in old.chunks(count).zip(new.chunks_mut(count)) {
            new.iter_mut()
                .zip(&self.ancestors)
                .for_each(|(value, &parent)| *value = old[parent as usize]);
        }
        std::mem::swap(&mut self.states, &mut self.scratch);
        self.log_weights.fill(Block::ZERO);
    }
}

impl Observed {
    /// Weights the particles by the observation at `site`. Returns its log predictive density and
    /// the effective share of particles.
    #[inline(always)]
    fn weigh<I: Isa>(&self, point: &Point, site: usize, swarm: &mut Swarm) -> (f32, f32) {
        let blocks = swarm.weights.len();
        let density =
            point.law.site::<I>(self.residual::<I, _>(point, site), self.design.trials(site));
        let mean = point.mean::<I>(&self.design, site);
        let mut best = V::<I>::splat(f32::MIN);
        for k in 0..blocks {
            let mut signal = mean;
            for factor in 0..point.process.len() {
                signal += swarm.states[factor * blocks + k];
            }
            let value = point.law.expand(&density, signal).value + swarm.log_weights[k];
            (swarm.log_weights[k], best) = (value.block(), best.max(value));
        }
        let (best, mut sum, mut squares) = (best.largest(), V::<I>::splat(0.0), V::<I>::splat(0.0));
        for k in 0..blocks {
            let weight = (swarm.log_weights[k].load::<I>() - best).max(-40.0).exp();
            (swarm.weights[k], sum, squares) =
                (weight.block(), sum + weight, weight.mul_add(weight, squares));
        }
        let (sum, count) = (sum.sum(), (blocks * LANES) as f32);
        let log_density = best + (sum / count).ln();
        for log_weight in &mut swarm.log_weights {
            *log_weight = (log_weight.load::<I>() - log_density).block();
        }
        (log_density, sum * sum / (squares.sum() * count))
    }

    /// Moves the particles on from `site`, with the normals in `scratch`.
    #[inline(always)]
    fn propagate<I: Isa>(&self, point: &Point, site: usize, swarm: &mut Swarm) {
        let blocks = swarm.weights.len();
        let leverage = point.has_leverage() && self.design.observed[site];
        let (y, mean) = (self.residual::<I, _>(point, site), point.mean::<I>(&self.design, site));
        let mixing_mean = point.law.mixing().unwrap_or_default();
        for factor in 0..point.process.len() {
            let law = &point.process[factor];
            let (own, shared) = if leverage {
                law.loadings::<I>(point.leverage)
            } else {
                (law.innovation.load::<I>().sqrt(), y)
            };
            for k in factor * blocks..(factor + 1) * blocks {
                let mut next =
                    law.coefficient.load::<I>().mul_add(swarm.states[k], own * swarm.scratch[k]);
                if leverage {
                    let mut shock = point.law.shock(y, mean + swarm.states[k]);
                    if let Some(mixing) = swarm.mixing.get(k) {
                        shock = shock * (mixing.load::<I>() / mixing_mean).sqrt();
                    }
                    next = shared.mul_add(shock, next);
                }
                swarm.states[k] = next.block();
            }
        }
    }

    fn run_particles(
        &self,
        context: &Context,
        point: &Point,
        blocks: usize,
        mut streams: Streams,
    ) -> f64 {
        let mut states = vec![Block::ZERO; point.process.len() * blocks];
        streams.fill_normal(&mut states);
        for (k, state) in states.iter_mut().enumerate() {
            let sd = point.process[k / blocks].variance.0[0].sqrt();
            *state = Block(state.0.map(|normal| normal * sd));
        }
        let mixing = point.law.mixing().filter(|_| point.has_leverage());
        let mut swarm = Swarm {
            scratch: states.clone(),
            states,
            log_weights: vec![Block::ZERO; blocks],
            weights: vec![Block::ZERO; blocks],
            mixing: vec![Block::ZERO; if mixing.is_some() { blocks } else { 0 }],
            ancestors: vec![0; blocks * LANES + 1],
            streams,
        };
        let mut total = 0.0;
        for site in 0..self.values.len() {
            if self.design.observed[site] {
                let (log_density, share) =
                    dispatch!(context.level, I => self.weigh::<I>(point, site, &mut swarm));
                if !(log_density.is_finite() && share.is_finite()) || context.cancelled() {
                    return f64::NEG_INFINITY;
                }
                total += f64::from(log_density);
                if share < RESAMPLE_BELOW {
                    swarm.resample();
                }
            }
            swarm.streams.fill_normal(&mut swarm.scratch);
            if let Some(shape) = mixing {
                swarm.streams.fill_gamma(shape, &mut swarm.mixing);
            }
            dispatch!(context.level, I => self.propagate::<I>(point, site, &mut swarm));
        }
        total
    }

    /// The logs of unbiased estimates of the likelihood, from at least `particles` particles.
    pub fn particles(&self, context: &Context, batch: Batch, particles: usize) -> Result<Vec<f64>> {
        ensure(particles > 0 && batch.rows()? > 0, "particles and rows")?;
        let each = batch.indices.par_iter().enumerate().with_max_len(1).map(|(row, &index)| {
            let point = batch.parameters.point(&self.design, Group::single(row), factors)?;
            let streams =
                Streams::new(context.level, batch.seed, |lane| index * LANES as u64 + lane as u64);
            Ok(self.run_particles(context, &point, particles.div_ceil(LANES), streams))
        });
        each.collect()
    }
}
