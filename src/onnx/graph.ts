/** A model's graph, with every name resolved to the value that it stands for. */
import type { Steps } from '../base/steps.js';
import { quote } from './files.js';
import type { Message } from './protobuf.js';
import { ATTRIBUTE, GRAPH, NODE, SPARSE_TENSOR, TENSOR, VALUE_INFO } from './schema.js';

const MAX_DEPTH = 32;

export interface Value {
  name: string;
  /** The node that computes it. An input or an initializer has none. */
  maker?: Node;
  initializer?: Message;
  /** How many inputs of nodes and outputs of graphs name it, in its graph and in those within. */
  readers: number;
  /** The entries of its graph that speak of it, apart from nodes and outputs. */
  mentions: Message[];
}

export interface Node {
  message: Message;
  /** 'MatMul', or with a domain that is not ONNX's own, 'com.microsoft.MatMulNBits'. */
  operator: string;
  /** An optional input or output that is left out is undefined. */
  inputs: (Value | undefined)[];
  outputs: (Value | undefined)[];
  attributes: Map<string, Message>;
  /** The graphs within it, such as the branches of an `If`. */
  graphs: { attribute: Message; graph: Graph }[];
}

export interface Graph {
  message: Message;
  nodes: Node[];
  values: Map<string, Value>;
  outputs: { value: Value; info: Message }[];
}

export const isStandardDomain = (domain: string): boolean => domain === '' || domain === 'ai.onnx';

function readNode(message: Message): Node {
  const [domain, name] = [message.string(NODE.domain), message.string(NODE.operator)];
  const attributes = new Map<string, Message>();
  for (const attribute of message.messages(NODE.attributes)) {
    attributes.set(attribute.string(ATTRIBUTE.name), attribute);
  }
  const operator = isStandardDomain(domain) ? name : `${domain}.${name}`;
  return { message, operator, inputs: [], outputs: [], attributes, graphs: [] };
}

/** Reads the nodes, and all the values that a graph itself defines. */
function* readDefinitions(message: Message): Steps<Graph> {
  const graph: Graph = { message, nodes: [], values: new Map(), outputs: [] };
  const define = (name: string, origin: Partial<Value>): Value => {
    if (graph.values.has(name)) throw message.damaged(`it defines ${quote(name)} twice`);
    const value = { name, readers: 0, mentions: [], ...origin };
    graph.values.set(name, value);
    return value;
  };
  for (const initializer of message.messages(GRAPH.initializers)) {
    const name = initializer.string(TENSOR.name);
    // Some quantisers write an initializer twice. ONNX Runtime takes the later one.
    const value = graph.values.get(name) ?? define(name, {});
    value.initializer = initializer;
    value.mentions.push(initializer);
    yield 0;
  }
  for (const sparse of message.messages(GRAPH.sparseInitializers)) {
    define(sparse.message(SPARSE_TENSOR.values)?.string(TENSOR.name) ?? '', {});
    yield 0;
  }
  for (const input of message.messages(GRAPH.inputs)) {
    // Older exporters list every initializer as an input too.
    const name = input.string(VALUE_INFO.name);
    (graph.values.get(name) ?? define(name, {})).mentions.push(input);
    yield 0;
  }
  for (const entry of message.messages(GRAPH.nodes)) {
    const maker = readNode(entry);
    const names = entry.strings(NODE.outputs);
    maker.outputs = names.map((name) => (name ? define(name, { maker }) : undefined));
    graph.nodes.push(maker);
    yield 0;
  }
  return graph;
}

/** `enclosing` has the graphs whose values this one can read too, the nearest first. */
export function* readGraph(message: Message, enclosing: Graph[] = []): Steps<Graph> {
  if (enclosing.length > MAX_DEPTH) throw message.damaged(`its graphs nest over ${MAX_DEPTH} deep`);
  // Converters do not always keep the nodes in order, so all are defined before any is resolved.
  const graph = yield* readDefinitions(message);
  const scopes = [graph, ...enclosing];
  const find = (name: string) => scopes.find(({ values }) => values.has(name))?.values.get(name);
  const read = (name: string): Value => {
    const value = find(name);
    if (!value) throw message.damaged(`it uses ${quote(name)}, which it does not define`);
    value.readers++;
    return value;
  };

  for (const node of graph.nodes) {
    node.inputs = node.message.strings(NODE.inputs).map((name) => (name ? read(name) : undefined));
    for (const attribute of node.attributes.values()) {
      for (const inner of [
        attribute.message(ATTRIBUTE.graph),
        ...attribute.messages(ATTRIBUTE.graphs),
      ]) {
        if (inner) node.graphs.push({ attribute, graph: yield* readGraph(inner, scopes) });
      }
    }
    yield 0;
  }
  for (const info of message.messages(GRAPH.outputs)) {
    graph.outputs.push({ value: read(info.string(VALUE_INFO.name)), info });
    yield 0;
  }
  for (const info of message.messages(GRAPH.valueInfos)) {
    find(info.string(VALUE_INFO.name))?.mentions.push(info);
    yield 0;
  }
  return graph;
}

/** A graph, and all those within it. */
export function* graphsIn(graph: Graph): Generator<Graph> {
  yield graph;
  for (const node of graph.nodes) for (const inner of node.graphs) yield* graphsIn(inner.graph);
}
