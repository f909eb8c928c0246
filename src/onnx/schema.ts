/** The numbers that onnx.proto gives to the fields that we use. */

export const MODEL = { version: 1, graph: 7, opsets: 8 };
export const OPSET = { domain: 1, version: 2 };
export const GRAPH = {
  nodes: 1,
  name: 2,
  initializers: 5,
  inputs: 11,
  outputs: 12,
  valueInfos: 13,
  sparseInitializers: 15,
};
export const NODE = { inputs: 1, outputs: 2, name: 3, operator: 4, attributes: 5, domain: 7 };
export const ATTRIBUTE = {
  name: 1,
  float: 2,
  integer: 3,
  tensor: 5,
  graph: 6,
  integers: 8,
  graphs: 11,
  type: 20,
};
/** The `type` of an attribute that holds one integer. */
export const INTEGER_ATTRIBUTE = 2;
export const TENSOR = {
  dims: 1,
  type: 2,
  floats: 4,
  int32s: 5,
  name: 8,
  raw: 9,
  doubles: 10,
  externalData: 13,
  location: 14,
};
/** The `location` of a tensor whose values are in another file. */
export const EXTERNAL = 1;
export const ENTRY = { key: 1, value: 2 };
export const SPARSE_TENSOR = { values: 1 };
export const VALUE_INFO = { name: 1, type: 2 };
export const TYPE = { tensor: 1 };
export const TENSOR_TYPE = { elements: 1, shape: 2 };
export const SHAPE = { dims: 1 };
export const DIM = { size: 1 };
