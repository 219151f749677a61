/** Horizontal bars on a logarithmic scale, from { name: microseconds }. */
export function drawChart(title, times) {
  const rows = Object.entries(times).toSorted(([, a], [, b]) => a - b);
  const [left, width, height] = [210, 440, 70 + 26 * rows.length];
  const decades = Math.ceil(Math.log10(rows.at(-1)[1]));
  const x = (time) => (left + (width * Math.log10(time)) / decades).toFixed(1);
  const grid = Array.from({ length: decades + 1 }, (_, power) => 10 ** power).map(
    (time) =>
      `<path d="M${x(time)} 38V${height - 28}" stroke="#ddd"/><text x="${x(time)}" y="${height - 12}" text-anchor="middle" fill="#555">${time} µs</text>`,
  );
  const bars = rows.map(([name, time], row) => {
    const y = 42 + 26 * row;
    const fill = name.startsWith('sealpack') ? '#0b6e4f' : '#9aa5ad';
    return `<text x="${left - 8}" y="${y + 14}" text-anchor="end">${name}</text><path d="M${left} ${y}H${x(time)}v18H${left}z" fill="${fill}"/><text x="${x(time)}" dx="6" y="${y + 14}">${time.toFixed(1)}</text>`;
  });
  const frame = `<svg xmlns="http://www.w3.org/2000/svg" width="720" height="${height}" font-family="sans-serif" font-size="13">`;
  return [
    frame,
    `<rect width="720" height="${height}" fill="#fff"/>`,
    `<text x="12" y="22" font-weight="bold">${title}</text>`,
    ...grid,
    ...bars,
    '</svg>\n',
  ].join('\n');
}
