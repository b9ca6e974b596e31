//! Compressed rows or columns, without their values.

use crate::{Error, Result};
use faer::sparse::SymbolicSparseColMatRef;

/// Lists of indices, end to end.
pub(crate) struct Lists {
    pub starts: Vec<u32>,
    pub items: Vec<u32>,
}

impl Lists {
    /// From pairs of a list and an item, which may repeat. With each pair's place among the items.
    pub fn of_pairs(pairs: &[[u32; 2]], count: usize) -> (Lists, Vec<u32>) {
        let mut distinct = pairs.to_vec();
        distinct.sort_unstable();
        distinct.dedup();
        let start = |list| distinct.partition_point(|pair| (pair[0] as usize) < list) as u32;
        let found = Lists {
            starts: (0..=count).map(start).collect(),
            items: distinct.iter().map(|pair| pair[1]).collect(),
        };
        let place = |&[list, item]: &[u32; 2]| {
            let before = found.get(list as usize).partition_point(|&other| other < item);
            found.starts[list as usize] + before as u32
        };
        let places = pairs.iter().map(place).collect();
        (found, places)
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn span(&self, list: usize) -> std::ops::Range<usize> {
        self.starts[list] as usize..self.starts[list + 1] as usize
    }

    pub fn get(&self, list: usize) -> &[u32] {
        &self.items[self.span(list)]
    }

    /// For each of `count` items, the lists that hold it; and its place among all the items.
    pub fn transposed(&self, count: usize) -> (Lists, Vec<u32>) {
        let mut starts = vec![0; count + 1];
        self.items.iter().for_each(|&item| starts[item as usize + 1] += 1);
        (0..count).for_each(|item| starts[item + 1] += starts[item]);
        let (mut next, mut items) = (starts.clone(), vec![0; self.items.len()]);
        let mut places = items.clone();
        for list in 0..self.len() {
            for place in self.span(list) {
                let slot = &mut next[self.items[place] as usize];
                (items[*slot as usize], places[*slot as usize]) = (list as u32, place as u32);
                *slot += 1;
            }
        }
        (Lists { starts, items }, places)
    }

    /// The lower triangle of `W'W` by columns, from the rows and the columns of `W`.
    pub fn gram(rows: &Lists, columns: &Lists) -> Result<Lists> {
        let (mut starts, mut items) = (vec![0], Vec::new());
        let mut last_column = vec![usize::MAX; columns.len()];
        for j in 0..columns.len() {
            let first = items.len();
            let others = columns.get(j).iter().flat_map(|&row| rows.get(row as usize)).copied();
            for i in others.chain([j as u32]).filter(|&i| i as usize >= j) {
                if std::mem::replace(&mut last_column[i as usize], j) != j {
                    items.push(i);
                }
            }
            items[first..].sort_unstable();
            starts.push(i32::try_from(items.len()).map_err(|_| Error::TooLarge)? as u32);
        }
        Ok(Lists { starts, items })
    }

    pub fn square(&self) -> SymbolicSparseColMatRef<'_, u32> {
        let n = self.len();
        SymbolicSparseColMatRef::new_checked(n, n, &self.starts, None, &self.items)
    }
}
