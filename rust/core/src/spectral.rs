//! Exact simulation of stationary Gaussian series by circulant embedding (Davies and Harte, 1987).

use crate::batch::Context;
use crate::random::Streams;
use crate::{Block, LANES};
use realfft::num_complex::Complex;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use std::sync::Arc;

/// Negative eigenvalues smaller than this share of the largest one are rounding error.
const ROUNDING: f64 = 1e-9;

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

    /// Series of length `n`; `autocovariance` fills a lane's lags `0..=lags`. A lane whose
    /// embedding is not a covariance matrix is NaN.
    pub(crate) fn simulate(
        &self,
        context: &Context,
        streams: &mut Streams,
        n: usize,
        autocovariance: impl Fn(usize, &mut [f64]),
    ) -> Vec<Block> {
        let m = self.lags;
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
            let (head, tail) = row.split_at_mut(m + 1);
            tail.iter_mut()
                .zip(head[1..m].iter().rev())
                .for_each(|(mirror, &value)| *mirror = value);
            let forward = self.forward.process_with_scratch(&mut row, &mut eigenvalues, &mut wide);
            let (least, most) = eigenvalues.iter().fold((0f64, 0f64), |(least, most), value| {
                (
                    if value.re < least { value.re } else { least },
                    if value.re > most { value.re } else { most },
                )
            });
            let share = 0.25 / m as f64;
            for k in 0..m {
                let sd = ((eigenvalues[k].re * share) as f32).max(0.0).sqrt();
                spectrum[k] = Complex::new(sd * values[2 * k], sd * values[2 * k + 1]);
            }
            // The two real frequencies carry their whole variance in one part.
            spectrum[0] = Complex::from(spectrum[0].re * std::f32::consts::SQRT_2);
            spectrum[m] = Complex::from(
                ((eigenvalues[m].re * 2.0 * share) as f32).max(0.0).sqrt() * values[1],
            );
            let inverse =
                self.inverse.process_with_scratch(&mut spectrum, &mut series, &mut narrow);
            if forward.is_ok()
                && inverse.is_ok()
                && eigenvalues[0].re.is_finite()
                && least >= -ROUNDING * most
            {
                values[..n].copy_from_slice(&series[..n]);
            } else {
                values.fill(f32::NAN);
            }
        }
        normals.truncate(n);
        for (t, block) in normals.iter_mut().enumerate() {
            *block = Block::from_fn(|lane| by_lane[lane * 2 * m + t]);
        }
        normals
    }
}

fn transpose(blocks: &[Block]) -> Vec<f32> {
    let mut by_lane = vec![0.0; blocks.len() * LANES];
    for (tile, part) in blocks.chunks(64).enumerate() {
        for lane in 0..LANES {
            let out = &mut by_lane[lane * blocks.len() + tile * 64..];
            out.iter_mut().zip(part).for_each(|(value, block)| *value = block.0[lane]);
        }
    }
    by_lane
}
