//! Exact simulation of stationary Gaussian series by circulant embedding (Davies and Harte, 1987).

use super::path::{Path, Start, whole};
use crate::{Block, LANES, Result, ensure};
use realfft::num_complex::Complex;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use std::sync::Arc;

/// Negative eigenvalues smaller than this share of the largest possible one are rounding error.
const ROUNDING: f64 = 1e-9;
/// Sites that are transposed at a time. Lanes a power of two apart would evict one another.
const TILE: usize = 64;

pub struct Circulant {
    /// The largest lag in the embedding, half its length.
    lags: usize,
    forward: Arc<dyn RealToComplex<f64>>,
    inverse: Arc<dyn ComplexToReal<f32>>,
}

impl Circulant {
    /// An embedding that holds at least `lags` lags.
    pub fn new(lags: usize) -> Self {
        let lags = Self::padded(lags);
        let forward = RealFftPlanner::new().plan_fft_forward(2 * lags);
        let inverse = RealFftPlanner::new().plan_fft_inverse(2 * lags);
        Self { lags, forward, inverse }
    }

    /// The next length with a fast transform: a power of two times 4, 5, 6 or 7.
    pub fn padded(lags: usize) -> usize {
        let unit = (lags.next_power_of_two() / 8).max(1);
        lags.max(1).next_multiple_of(unit)
    }

    pub(crate) fn lags(&self) -> usize {
        self.lags
    }

    /// `autocovariance` fills a lane's lags `0..=lags`. A lane whose
    /// embedding is not a covariance matrix is NaN.
    pub(crate) fn simulate(
        &self,
        Start { context, streams, sites: n, .. }: Start,
        autocovariance: impl Fn(usize, &mut [f64]),
    ) -> Result<Path> {
        let m = self.lags;
        ensure(m + 1 >= n, "an embedding as long as the series")?;
        let mut normals = vec![Block::ZERO; 2 * m];
        streams.fill_normal(&mut normals);
        let (mut row, mut eigenvalues) =
            (self.forward.make_input_vec(), self.forward.make_output_vec());
        let (mut spectrum, mut series) =
            (self.inverse.make_input_vec(), self.inverse.make_output_vec());
        let (mut wide, mut narrow) =
            (self.forward.make_scratch_vec(), self.inverse.make_scratch_vec());
        // The draws are independent, so a lane may take any fixed share of its stream: transposing
        // once lets each lane read and write contiguous memory.
        let mut by_lane = transpose(&normals);
        for (lane, values) in by_lane.chunks_mut(2 * m).enumerate() {
            if context.cancelled() {
                break;
            }
            autocovariance(lane, &mut row[..=m]);
            let variance = row[0];
            let (head, tail) = row.split_at_mut(m + 1);
            tail.iter_mut()
                .zip(head[1..m].iter().rev())
                .for_each(|(mirror, &value)| *mirror = value);
            let forward = self.forward.process_with_scratch(&mut row, &mut eigenvalues, &mut wide);
            let (floor, share) = (-ROUNDING * variance * (2 * m) as f64, 0.25 / m as f64);
            let valid = eigenvalues.iter().fold(true, |all, value| all & (value.re >= floor));
            let pairs = values.as_chunks::<2>().0;
            for ((out, value), [re, im]) in spectrum.iter_mut().zip(&eigenvalues).zip(pairs) {
                let sd = ((value.re * share) as f32).max(0.0).sqrt();
                *out = Complex::new(sd * re, sd * im);
            }
            // The two real frequencies carry their whole variance in one part.
            spectrum[0] = Complex::from(spectrum[0].re * std::f32::consts::SQRT_2);
            spectrum[m] = Complex::from(
                ((eigenvalues[m].re * 2.0 * share) as f32).max(0.0).sqrt() * values[1],
            );
            let inverse =
                self.inverse.process_with_scratch(&mut spectrum, &mut series, &mut narrow);
            if forward.is_ok() && inverse.is_ok() && valid && variance.is_finite() {
                values[..n].copy_from_slice(&series[..n]);
            } else {
                values.fill(f32::NAN);
            }
        }
        normals.truncate(n);
        for (tile, part) in normals.chunks_mut(TILE).enumerate() {
            for (lane, values) in by_lane.chunks(2 * m).enumerate() {
                let pairs = part.iter_mut().zip(&values[tile * TILE..]);
                pairs.for_each(|(block, &value)| block.0[lane] = value);
            }
        }
        Ok(whole(normals))
    }
}

fn transpose(blocks: &[Block]) -> Vec<f32> {
    let mut by_lane = vec![0.0; blocks.len() * LANES];
    for (tile, part) in blocks.chunks(TILE).enumerate() {
        for lane in 0..LANES {
            let out = &mut by_lane[lane * blocks.len() + tile * TILE..];
            out.iter_mut().zip(part).for_each(|(value, block)| *value = block.0[lane]);
        }
    }
    by_lane
}
