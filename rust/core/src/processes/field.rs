//! A sum of two fields, each a Cholesky factor times normals. `factor` numbers the two factors,
//! the lower first, and `sd` scales them.

use super::path::{Path, Sampler, Start, whole};
use crate::lanes::dot;
use crate::{Block, Result, ensure};

pub(super) struct Field;

impl Sampler for Field {
    fn start(&self, from: Start) -> Result<Path> {
        let (n, given) = (from.sites, from.point.process);
        let (numbers, sds) = (given.vector("factor")?, given.vector("sd")?);
        ensure(numbers.len() == 2 && sds.len() == 2, "two fields")?;
        ensure(from.factors.iter().all(|factor| factor.len() == n * (n + 1) / 2), "factor size")?;
        let mut normals = vec![Block::ZERO; 2 * n];
        from.streams.fill_normal(&mut normals);
        let (mut scaled, mut values) = (vec![Block::ZERO; n], vec![Block::ZERO; n]);
        for (number, factor) in from.factors.iter().enumerate() {
            // Lanes that do not use this factor add exact zeros.
            let [lower, upper] = [0, 1].map(|k| {
                let used = |lane: usize| numbers[k].0[lane] == number as f32;
                Block::from_fn(|lane| if used(lane) { sds[k].0[lane] } else { 0.0 })
            });
            if [lower, upper] == [Block::ZERO; 2] || from.context.cancelled() {
                continue;
            }
            dispatch!(from.context.level, I => {
                for site in 0..n {
                    scaled[site] = lower.load::<I>().mul_add(normals[site], upper.load::<I>() * normals[n + site]).block();
                }
                for site in 0..n {
                    let row = &factor[site * (site + 1) / 2..][..=site];
                    values[site] = (dot::<I>(row, &scaled) + values[site]).block();
                }
            });
        }
        Ok(whole(values))
    }
}
