// Block Kit on standard input, HTML on standard output.
const React = require("react");
const { renderToStaticMarkup } = require("react-dom/server");
const { Message } = require("slack-blocks-to-jsx");

const { messages, users } = JSON.parse(require("fs").readFileSync(0, "utf8"));
// This renderer shows verbatim text raw, where Slack still reads its dates and links.
const loosened = (blocks) => JSON.parse(JSON.stringify(blocks), (key, value) => (key === "verbatim" ? false : value));
const logo = "data:image/gif;base64,R0lGODlhAQABAIAAABV6VQAAACH5BAAAAAAALAAAAAABAAEAAAICRAEAOw==";
const draw = (blocks) => React.createElement(Message, { blocks: loosened(blocks), name: "Sayso", logo, time: new Date(), data: { users } });
process.stdout.write(JSON.stringify(messages.map((blocks) => renderToStaticMarkup(draw(blocks)))));
