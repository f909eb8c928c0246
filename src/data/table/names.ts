/** What the name of a column says about its role. Datasets and vectors share these rules. */

/** A name with the differences that do not count taken out: case, accents' form and separators. */
export function fold(name: string): string {
  return name
    .normalize('NFC')
    .toLowerCase()
    .replace(/[\s_]+/g, ' ')
    .trim();
}

/** The words of a name in lower case, so that `movieId`, `MOVIE_ID` and `movie.id` are alike. */
export function wordsOf(name: string): string {
  const parted = name.replace(/(\p{Ll})(\p{Lu})|(\d)(I[Dd]$)/gu, '$1$3 $2$4');
  return fold(parted.replace(/[-.:/()]/g, ' '));
}

/** Usual names of the label column. One in an earlier pattern wins over any in a later one. */
export const LABEL_NAMES = [
  /^labels?$/,
  /^(tags?|class|classes|category|categories|targets?|target ind|topics?|intents?)$/,
  /^(labels?|tags?|class|category|targets?|topics?|intents?) (names?|ids?)$/,
  /^y$/,
];
const SERIES =
  /^(?:(?:first|second|third|primary|secondary|main|other) )?(label|tag|class|category|target|topic|intent)s?(?: ?\[?\d+\]?)?$/;

/** What `tag`, `tag2`, `tags[0]` and `second tag` have in common, if it is a word for labels. */
export const seriesOf = (words = ''): string | undefined => SERIES.exec(words)?.[1];

/** Columns that describe a vector, and are neither a part of it nor its id. */
export const POINT_LABEL_NAME = /^(labels?|class|target|cluster)( (id|name|text))?$/;
/** The whole input of an example. */
export const INPUT_NAME = /^(text|input|features|vector|embedding)$/;
export const VECTOR_NAMES = [/^vector$/, /^embeddings?$/, /^values$/, /^features$/];
export const TEXT_NAMES = [/^text$/, /^content$/, /^body$/, /^document$/, /^(tokens|members|set)$/];

/** Row numbers, as pandas, R and Arrow write them. The empty name is one of them. */
export const ROW_NUMBER_NAME = /^(|#|index|unnamed \d+|index level \d+|level 0|rownames)$/;
const THINGS =
  'item|user|movie|doc|document|product|row|record|customer|post|article|image|node|sample|track|song|book|query|order|patient';
/** Names that mean an id whatever the column holds. */
export const ID_NAME = new RegExp(`(^| )(id|uid|uuid|guid|identifier)$|^id [^ ]+$|^(${THINGS})id$`);
/** Names such as `key`, `shopid` and `heat index`, which mean an id only if the values look like keys. */
export const POSSIBLE_ID_NAME =
  /(?<!ac|val|hum|gr|sol|u|lip|a|b|m|rap|hybr|o)id$|(^| )(key|pk|idx|index|row|no|nr|number|code|sku|isbn|asin)$/;
/** Names of a point, which in a dataset may well be its text. */
export const POINT_NAME = /^(key|word|token|name)$/;

const USUAL = [...LABEL_NAMES.slice(0, 3), INPUT_NAME, ...VECTOR_NAMES, ...TEXT_NAMES, POINT_NAME];

/** Whether a cell is a name that headers often hold. */
export function isUsualName(cell: string): boolean {
  if (cell.length > 40) return false;
  const words = wordsOf(cell);
  if (USUAL.some((pattern) => pattern.test(words))) return true;
  return (
    /^(title|sentence|description|review|question|comment|message|sentiment)$/.test(words) ||
    (!cell.includes(' ') && ID_NAME.test(words))
  );
}
