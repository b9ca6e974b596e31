//! Binning of observations for look-up tables.

use crate::{Result, ensure};

const KEYS: usize = 1 << 16;

/// Maps a value to its cell by the top 16 bits of `value - centre`. One load then serves any
/// choice of edges, to a relative resolution of 2^-7.
#[derive(Clone)]
pub struct Cells {
    centre: f32,
    by_key: Box<[u8; KEYS]>,
    count: usize,
}

impl Cells {
    pub fn new(centre: f32, by_key: Vec<u8>, count: usize) -> Result<Self> {
        ensure(by_key.iter().all(|&cell| usize::from(cell) < count), "cells below their count")?;
        let by_key = by_key
            .try_into()
            .map_err(|_| crate::Error::Inconsistent("one cell for each 16-bit key"))?;
        Ok(Self { centre, by_key, count })
    }

    pub(crate) fn count(&self) -> usize {
        self.count
    }

    #[inline(always)]
    pub(crate) fn key(&self, value: f32) -> u16 {
        ((value - self.centre).to_bits() >> 16) as u16
    }

    #[inline(always)]
    pub(crate) fn keys(&self, values: &[f32], keys: &mut [u16]) {
        for (key, &value) in keys.iter_mut().zip(values) {
            *key = self.key(value);
        }
    }

    #[inline(always)]
    pub(crate) fn replace_keys(&self, keys: &mut [u16]) {
        let by_key = &*self.by_key;
        keys.iter_mut().for_each(|key| *key = u16::from(by_key[usize::from(*key)]));
    }

    #[inline(always)]
    pub(crate) fn by_key(&self, key: u16) -> u8 {
        self.by_key[usize::from(key)]
    }
}
