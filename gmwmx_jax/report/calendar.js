// Times are modified Julian days, and are shown as calendar dates.

const DAY = 864e5, UNIX_START = 40587;
const toDate = (mjd) => new Date((mjd - UNIX_START) * DAY), toMjd = (milliseconds) => milliseconds / DAY + UNIX_START;
const isoDate = (mjd) => toDate(mjd).toISOString().slice(0, 10);

// At most `count` round times in the span, each with its label: years, months, days or hours.
function calendarTicks([from, to], count) {
  const days = (to - from) / count, found = [];
  if (days > 14) {
    const months = [1, 2, 3, 6, 12, 24, 60, 120, 240, 600].find((k) => k * 30.4 >= days) ?? 1200;
    const first = Math.floor(toDate(from).getUTCFullYear() * 12 / months) * months;
    for (let k = first, mjd; (mjd = toMjd(Date.UTC(Math.floor(k / 12), k % 12))) <= to; k += months) {
      if (mjd >= from) found.push([mjd, isoDate(mjd).slice(0, months < 12 ? 7 : 4)]);
    }
    return found;
  }
  const step = [1 / 24, 1 / 8, 1 / 4, 1 / 2, 1, 2, 7, 14].find((k) => k >= days);
  for (let k = Math.ceil(from / step); k * step <= to; k++) {
    const text = toDate(k * step + 1e-8).toISOString();
    found.push([k * step, text.includes("T00:00") ? text.slice(0, 10) : text.slice(11, 16)]);
  }
  return found;
}
