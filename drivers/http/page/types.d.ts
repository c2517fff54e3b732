// What the daemon sends, for the type check. It is described in docs/web.md.
type Tone = "good" | "uncertain" | "bad" | "quiet";

interface Shown {
  value: number | string | boolean | null;
  /** Added by the page: an integer that is too long for a JavaScript number. */
  digits?: string;
  label?: string;
}

interface Sample extends Shown {
  tag: string;
  changed?: string;
  since?: string;
  limit_since?: string;
  alarm_since?: string;
  last_good?: Shown & { time: string };
  quality: "good" | "uncertain" | "bad";
  code: number;
  reason?: string;
  cause?: string;
  time?: string;
  seq?: number;
  unit?: string;
  limit?: string;
  flags?: string[];
  missed?: number;
  alarm?: { type: string; active: boolean; acked: boolean; critical?: boolean };
  status?: Record<string, unknown>;
}

interface DescribedTag extends Sample {
  device: string;
  name: string;
  kind: string;
  description?: string;
  address?: string;
  read?: string;
}

interface ExplainedTag extends DescribedTag {
  type?: string;
  order?: string;
  poll?: string;
  registers?: { address: string; word: number }[];
  registers_old?: boolean;
  limits?: Record<string, number>;
  steps: { step: string; text?: string }[];
}

interface Device {
  name: string;
  state: string;
  time: string;
  url: string;
  unit_id: number;
  tags: number;
  requests: number;
  errors: number;
  skipped_scans: number;
  error?: string;
  failing_since?: string;
  backup?: boolean;
  round_trip_ms?: number;
}

interface Change {
  tag?: string;
  device?: string;
  time: string;
  from: string;
  to: string;
  cause?: string;
}

interface Gateway {
  name: string;
  time: string;
  monotonic_ms: number;
  broker?: { connected: boolean; since: string; url?: string; error?: string; spooled: number; dropped: number };
  shares?: Share[];
}

interface Share {
  listen: string;
  device: string;
  listening: boolean;
  clients: number;
  cache_hits: number;
  refused: number;
  busy: number;
  unanswered: number;
}

/** The recent values of a tag, oldest first. A gap is NaN. */
interface Trend {
  times: number[];
  values: number[];
}

/** All that the page keeps of a tag. */
interface Tag {
  about: DescribedTag;
  sample: Sample;
  /** What a search looks in, in lower case. */
  words: string;
  trend: Trend;
  /** When it was last read, in milliseconds since 1970; 0 if it never was. */
  read: number;
  /** Its place among the names, once that has been needed; else -1. */
  nameRank: number;
}

/** What a click has narrowed the table to. */
interface Choice {
  key: string;
  label: string;
  test: (tag: Tag) => boolean;
}

interface Episode {
  name: string;
  kind: "daemon" | "broker" | "device" | "tag" | "alarm" | "loss";
  start: string;
  end?: string;
  duration: number;
  worst: "good" | "uncertain" | "bad";
  state: string;
  cause: string;
  count?: number;
  not_good?: number;
}

interface Stretch {
  start: string;
  end: string;
  state: string;
}

interface Availability {
  name: string;
  from: string;
  availability: number | null;
  watched: number;
  failed: number;
  outages: number;
  timeline: Stretch[];
}

interface Overview {
  from: string;
  to: string;
  known_from: string;
  daemon: Stretch[];
  broker: Stretch[];
  devices: Availability[];
}
