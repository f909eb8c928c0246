/** The model that is left when a head is cut off. All else in it stays as it was, byte for byte. */
import type { Steps } from '../base/steps.js';
import { type Graph, graphsIn, type Node, type Value } from './graph.js';
import { castNode, hiddenInfo } from './hidden.js';
import { type Edits, type Message, messageField, type Pieces, stringField } from './protobuf.js';
import { ATTRIBUTE, GRAPH, NODE } from './schema.js';
import { externalPlace } from './tensor.js';
import type { Cut } from './trace.js';

export interface Body {
  pieces: Pieces;
  /** The name of the new output. */
  hidden: string;
  externalFiles: string[];
}

/** Gives 'hidden', 'hidden_1' and so on, but for the names that the model has already. */
function* freshNames(main: Graph): Generator<string, never> {
  const graphs = [...graphsIn(main)];
  const taken = new Set(
    graphs.flatMap(({ values }) => [...values.keys()].filter((name) => name.startsWith('hidden'))),
  );
  for (let number = 0; ; number++) {
    const name = number === 0 ? 'hidden' : `hidden_${number}`;
    if (!taken.has(name)) yield name;
  }
}

/** Takes a reader from a value, and removes all that only that reader needed. */
function release(first: Value, edits: Edits): void {
  const values = [first];
  for (const value of values) {
    if (--value.readers > 0) continue;
    const { maker } = value;
    // An input of the model stays, and so does a node that has graphs within it.
    const unneeded = maker
      ? maker.graphs.length === 0 && maker.outputs.every((output) => !output?.readers)
      : value.initializer;
    if (!unneeded) continue;
    if (maker) edits.set(maker.message.place, []);
    for (const gone of maker?.outputs ?? [value]) if (gone) forget(gone, edits);
    for (const input of maker?.inputs ?? []) if (input) values.push(input);
  }
}

function forget(value: Value, edits: Edits): void {
  for (const mention of value.mentions) edits.set(mention.place, []);
}

/** Passes a message's edits on to the field that holds it. */
function rewrite(message: Message, edits: Edits, added: Pieces = []): void {
  edits.set(message.place, messageField(message.place!.number, message.edited(edits), added));
}

/** Rewrites a graph after those within it, since an edit changes the length of all around it. */
function* rewriteGraph(graph: Graph, edits: Edits, newNodes: Map<Graph, Pieces>): Steps {
  for (const node of graph.nodes) {
    if (node.graphs.length === 0) continue;
    for (const inner of node.graphs) yield* rewriteGraph(inner.graph, edits, newNodes);
    for (const attribute of node.attributes.values()) rewrite(attribute, edits);
    rewrite(node.message, edits);
  }
  rewrite(graph.message, edits, newNodes.get(graph));
  yield 0;
}

function* tensorsOf(node: Node): Generator<Message> {
  for (const attribute of node.attributes.values()) yield* attribute.messages(ATTRIBUTE.tensor);
}

function* externalFilesLeft(main: Graph, edits: Edits): Steps<string[]> {
  const files = new Set<string>();
  const note = (tensor: Message) => files.add(externalPlace(tensor)?.get('location') ?? '');
  for (const { nodes, values } of graphsIn(main)) {
    for (const { initializer } of values.values()) {
      if (initializer && !edits.has(initializer.place)) note(initializer);
      yield 0;
    }
    for (const node of nodes) {
      if (!edits.has(node.message.place)) for (const tensor of tensorsOf(node)) note(tensor);
      yield 0;
    }
  }
  return [...files].filter((file) => file !== '');
}

/** This changes the counts of readers in the graphs, and so can be done only once. */
export function* planBody(model: Message, cuts: Cut[], inputs: number): Steps<Body> {
  const main = cuts[0].graph;
  const names = freshNames(main);
  const hiddenNames = cuts.map(() => names.next().value);
  const edits: Edits = new Map();
  const newNodes = new Map<Graph, Pieces>();
  for (const [i, { graph, output, source, throughIf }] of cuts.entries()) {
    let sourceName = source.name;
    if (throughIf) {
      // What the If gives is no longer logits, so it loses their name and their declared shape.
      const { message, outputs } = source.maker!;
      const field = message.find(NODE.outputs)[outputs.indexOf(source)];
      edits.set(field, stringField(NODE.outputs, (sourceName = names.next().value)));
      forget(source, edits);
    }
    newNodes.set(graph, castNode(sourceName, hiddenNames[i], 'float32'));
    edits.set(
      output.info.place,
      messageField(GRAPH.outputs, hiddenInfo(hiddenNames[i], output.info, inputs)),
    );
    source.readers++;
    release(output.value, edits);
  }
  const externalFiles = yield* externalFilesLeft(main, edits);
  yield* rewriteGraph(main, edits, newNodes);
  return { pieces: model.edited(edits), hidden: hiddenNames[0], externalFiles };
}
