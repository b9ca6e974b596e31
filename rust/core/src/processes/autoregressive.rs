//! A sum of AR(1) factors. Leverage acts on the first.

use super::path::{Path, Sampler, Start};
use crate::columns::Lanes;
use crate::lanes::{Isa, V};
use crate::{Block, Result, ensure};

pub(crate) const MOST_FACTORS: usize = 12;

#[derive(Clone, Copy)]
pub(crate) struct Factor {
    pub coefficient: Block,
    /// The variances of an innovation and of the stationary law.
    pub innovation: Block,
    pub variance: Block,
}

pub(crate) fn factors(parameters: Lanes) -> Result<Vec<Factor>> {
    let [a, b, c] = ["coefficient", "innovation", "variance"].map(|name| parameters.vector(name));
    let factors: Vec<_> = (a?.into_iter().zip(b?).zip(c?))
        .map(|((coefficient, innovation), variance)| Factor { coefficient, innovation, variance })
        .collect();
    ensure((1..=MOST_FACTORS).contains(&factors.len()), "one to twelve factors")?;
    Ok(factors)
}

impl Factor {
    /// The weights in the innovation of a new normal and of the last observation's shock.
    #[inline(always)]
    pub fn loadings<I: Isa>(&self, leverage: Block) -> (V<I>, V<I>) {
        let (sd, rho) = (self.innovation.load::<I>().sqrt(), leverage.load::<I>());
        (sd * (-rho).mul_add(rho, 1.0).sqrt(), sd * rho)
    }
}

pub(super) struct Autoregressive;

impl Sampler for Autoregressive {
    fn start(&self, from: Start) -> Result<Path> {
        let (factors, leverage) = (factors(from.point.process)?, from.point.leverage);
        let mut states = vec![Block::ZERO; factors.len()];
        from.streams.fill_normal(&mut states);
        for (state, factor) in states.iter_mut().zip(&factors) {
            *state = Block::from_fn(|lane| state.0[lane] * factor.variance.0[lane].sqrt());
        }
        Ok(Box::new(move |streams, stretch| {
            let (values, shocks, normals) =
                (&mut *stretch.values, stretch.shocks, &mut *stretch.scratch);
            for (k, (state, factor)) in states.iter_mut().zip(&factors).enumerate() {
                streams.fill_normal(normals);
                dispatch!(streams.level, I => {
                    let (own, shared) = factor.loadings::<I>(if k == 0 { leverage } else { Block::ZERO });
                    let (coefficient, mut x) = (factor.coefficient.load::<I>(), state.load::<I>());
                    for t in 0..values.len() {
                        values[t] = if k == 0 { x } else { x + values[t] }.block();
                        x = x.mul_add(coefficient, own.mul_add(normals[t], shared * shocks[t]));
                    }
                    *state = x.block();
                });
            }
        }))
    }
}
