export type { Link } from './link';
export { type Fault, startProxy, type TcpProxy } from './proxy';
