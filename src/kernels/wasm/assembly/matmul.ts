// c = a · b. Eight columns of b are copied to be contiguous, and a tile of c stays in registers.
import { borrow } from './env';
import { addScaled, at, clear, dot, float, four, mulAdd, setFloat, setFour } from './vector';

const PANEL: usize = 8;
const DEPTH: usize = 512;

/** c[0 … columns) += (left, right) */
function addRow(c: usize, columns: usize, left: v128, right: v128, spare: usize): void {
  if (columns == PANEL) {
    setFour(c, 0, f32x4.add(four(c, 0), left));
    setFour(c, 4, f32x4.add(four(c, 4), right));
    return;
  }
  setFour(spare, 0, left);
  setFour(spare, 4, right);
  for (let j: usize = 0; j < columns; j++) setFloat(c, j, float(c, j) + float(spare, j));
}

/** c[rows × columns] += a[rows × depth] · panel, for up to four rows. Steps are in bytes. */
function tile(
  a: usize,
  rowStep: usize,
  step: usize,
  rows: usize,
  panel: usize,
  end: usize,
  c: usize,
  n: usize,
  columns: usize,
): void {
  // Rows past the last repeat it, and are not stored.
  const a1 = rowStep * min(1, rows - 1);
  const a2 = rowStep * min(2, rows - 1);
  const a3 = rowStep * (rows - 1);
  let l0 = f32x4.splat(0),
    l1 = l0,
    l2 = l0,
    l3 = l0,
    r0 = l0,
    r1 = l0,
    r2 = l0,
    r3 = l0;
  do {
    const left = v128.load(panel);
    const right = v128.load(panel, 16);
    let v = v128.load32_splat(a);
    l0 = mulAdd(v, left, l0);
    r0 = mulAdd(v, right, r0);
    v = v128.load32_splat(a + a1);
    l1 = mulAdd(v, left, l1);
    r1 = mulAdd(v, right, r1);
    v = v128.load32_splat(a + a2);
    l2 = mulAdd(v, left, l2);
    r2 = mulAdd(v, right, r2);
    v = v128.load32_splat(a + a3);
    l3 = mulAdd(v, left, l3);
    r3 = mulAdd(v, right, r3);
    a += step;
    panel += 4 * PANEL;
  } while (panel < end);
  addRow(c, columns, l0, r0, end);
  if (rows > 1) addRow(at(c, n), columns, l1, r1, end);
  if (rows > 2) addRow(at(c, 2 * n), columns, l2, r2, end);
  if (rows > 3) addRow(at(c, 3 * n), columns, l3, r3, end);
}

export function matmul(
  a: usize,
  b: usize,
  c: usize,
  m: usize,
  n: usize,
  k: usize,
  flags: i32,
): void {
  const transposeA = (flags & 1) != 0;
  const transposeB = (flags & 2) != 0;
  if ((flags & 4) == 0) clear(c, m * n);

  // With few rows, copying b would cost more than the product.
  if (transposeB && !transposeA && m <= 4) {
    for (let j: usize = 0; j < n; j++) {
      for (let i: usize = 0; i < m; i++) {
        setFloat(c, i * n + j, float(c, i * n + j) + dot(at(a, i * k), at(b, j * k), k));
      }
    }
    return;
  }
  if (m == 1 && !transposeB) {
    for (let p: usize = 0; p < k; p++) addScaled(c, at(b, p * n), float(a, p), n);
    return;
  }

  const rowStep: usize = transposeA ? 1 : k;
  const aStep: usize = transposeA ? m : 1;
  const bStep: usize = transposeB ? 1 : n;
  const columnStep: usize = transposeB ? k : 1;
  const panel = borrow(4 * PANEL * (DEPTH + 1));
  for (let p: usize = 0; p < k; p += DEPTH) {
    const depth = min(DEPTH, k - p);
    for (let j: usize = 0; j < n; j += PANEL) {
      const columns = min(PANEL, n - j);
      if (columns < PANEL) clear(panel, depth * PANEL);
      for (let q: usize = 0; q < depth; q++) {
        const from = at(b, (p + q) * bStep + j * columnStep);
        for (let t: usize = 0; t < columns; t++)
          setFloat(panel, q * PANEL + t, float(from, t * columnStep));
      }
      const end = at(panel, depth * PANEL);
      for (let i: usize = 0; i < m; i += 4) {
        tile(
          at(a, i * rowStep + p * aStep),
          4 * rowStep,
          4 * aStep,
          min(4, m - i),
          panel,
          end,
          at(c, i * n + j),
          n,
          columns,
        );
      }
    }
  }
}
