// Reading the history table. Columns go by position, since a feature may itself be called "rmse".

const [RECORDS, VERSION, RMSE, FIRST_COEFFICIENT] = [0, 1, 2, 4];

export function readHistory({ columns, rows }) {
  const column = (at) => rows.map((row) => row[at]);
  const hasRecords = rows.at(-1)?.[RECORDS] > 0;
  const names = columns.slice(FIRST_COEFFICIENT);
  const places = new Map(names.map((name, at) => [name, FIRST_COEFFICIENT + at]));
  return {
    unit: hasRecords ? "record" : "event",
    times: column(hasRecords ? RECORDS : VERSION),
    rmse: column(RMSE),
    has: (name) => places.has(name),
    iterate: (name) => (places.has(name) ? column(places.get(name)) : []),
  };
}
