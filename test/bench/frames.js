/** A MESSAGE with eight headers as ActiveMQ sends them. The id and the time differ from one to the next. */
export function message(subscription, number, size, unsized) {
  const head = [
    'MESSAGE',
    ...(unsized ? [] : [`content-length:${size}`]),
    'expires:0',
    'destination:/queue/market.ticks',
    `subscription:${subscription}`,
    'priority:4',
    `message-id:ID\\cbroker-36329-1797548532955-5\\c9\\c-1\\c1\\c${100_000 + number}`,
    'persistent:true',
    `timestamp:${1_797_548_569_682 + number}`,
  ];
  return Buffer.concat([Buffer.from(`${head.join('\n')}\n\n`), Buffer.alloc(size, 'x'), Buffer.from('\0\n')]);
}
