// Phasing a real spectrum: its imaginary part is restored by a Hilbert transform.

/** An in-place FFT of a power-of-two length. With its arguments swapped, it is the inverse. */
function makeFft(size) {
  const angles = Float64Array.from({ length: size / 2 }, (_, k) => (-2 * Math.PI * k) / size);
  const cos = angles.map(Math.cos), sin = angles.map(Math.sin), reversed = new Uint32Array(size);
  for (let i = 1; i < size; i++) reversed[i] = (reversed[i >> 1] >> 1) | (i & 1 ? size >> 1 : 0);
  return (re, im) => {
    for (let i = 0; i < size; i++) {
      const j = reversed[i], a = re[i], b = im[i];
      if (j > i) (re[i] = re[j]), (im[i] = im[j]), (re[j] = a), (im[j] = b);
    }
    for (let half = 1; half < size; half *= 2) {
      for (let start = 0, stride = size / 2 / half; start < size; start += 2 * half) {
        for (let k = 0; k < half; k++) {
          const i = start + k, j = i + half, c = cos[k * stride], s = sin[k * stride];
          const a = re[j] * c - im[j] * s, b = re[j] * s + im[j] * c;
          (re[j] = re[i] - a), (im[j] = im[i] - b), (re[i] += a), (im[i] += b);
        }
      }
    }
  };
}

/** The imaginary part along the rows (k = 0) or columns. A cropped axis does not wrap round. */
export function hilbert({ values, width, height }, k, wraps) {
  const [length, count, step, stride] = k ? [height, width, width, 1] : [width, height, 1, width];
  const power = 2 ** Math.ceil(Math.log2(length)), size = wraps && power === length ? power : 2 * power;
  const fft = makeFft(size), out = new Float32Array(values.length);
  const re = new Float64Array(size), im = new Float64Array(size);
  for (let line = 0; line < count; line += 2) { // the transform is real, so one FFT carries two lines
    const a = line * stride, b = Math.min(line + 1, count - 1) * stride;
    re.fill(0), im.fill(0);
    for (let i = 0; i < length; i++) (re[i] = values[a + i * step]), (im[i] = values[b + i * step]);
    fft(re, im);
    for (let i = 0; i < size; i++) {
      const sign = i % (size / 2) ? Math.sign(size / 2 - i) / size : 0, real = re[i];
      (re[i] = sign * im[i]), (im[i] = -sign * real);
    }
    fft(im, re);
    for (let i = 0; i < length; i++) (out[a + i * step] = re[i]), (out[b + i * step] = im[i]);
  }
  return out;
}

/** The plane with each point along axis k turned by its own angle, in degrees. */
export function turned(plane, imaginary, k, degrees) {
  const { values, width, height } = plane, out = new Float32Array(values.length);
  const radians = degrees.map((angle) => (angle * Math.PI) / 180);
  const cos = radians.map(Math.cos), sin = radians.map(Math.sin);
  for (let y = 0, at = 0; y < height; y++) {
    for (let x = 0; x < width; x++, at++) {
      const i = k ? y : x;
      out[at] = values[at] * cos[i] - imaginary[at] * sin[i];
    }
  }
  return { ...plane, values: out };
}
